#!/usr/bin/env bash
# Runs the README's two commands in fresh roots of Debian 12 and 13, then has nodes of the two builds
# talk. It needs root. The roots stay in build/roots/, and are used again until they are deleted.
#   roots.sh enter SUITE COMMAND...    only runs a command in one, with the sources as they are now
set -euo pipefail
cd "$(dirname "$0")/.."
roots=$PWD/build/roots
suites=(bookworm trixie)

prepare() {
  local root=$roots/$1
  mkdir -p "$root/warren" "$root/shared" "$roots/shared"
  [ -e "$root/etc/debian_version" ] || debootstrap --variant=minbase "$1" "$root" >"$root.log"
  cp /etc/resolv.conf /etc/hosts "$root/etc/"
  # A source that has been deleted would otherwise still be compiled.
  find "$root/warren" -mindepth 1 -maxdepth 1 ! -name build -exec rm -r {} +
  git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - |
    tar -x -C "$root/warren"
}

# The command takes the shell's place, and the mounts end with it.
enter() {
  # shellcheck disable=SC2016  # The inner shell expands these.
  exec unshare --mount sh -ec '
    mount --bind "$0" "$0"; mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"
    mount --rbind /sys "$0/sys"; mount -t tmpfs tmpfs "$0/tmp"; mount --bind "$0/../shared" "$0/shared"
    exec chroot "$0" env -C /warren "$@"' "$roots/$1" "${@:2}"
}

warren() {
  enter "$1" build/bin/warren --listen 127.0.0.1:0 --state "/shared/$2" "${@:3}"
}

# One build founds the network and receives. The other relays to it, sends, and leaves a record.
talk() (
  rm -rf "${roots:?}"/shared/*
  head -c 20M /dev/urandom >"$roots/shared/file"
  read -r WARREN_BOOTSTRAP < <(warren "$1" founder node)
  founder=$!
  export WARREN_BOOTSTRAP
  read -r id < <(warren "$1" receiver receive --light --dir /shared/inbox --from-anyone)
  receiver=$!
  trap 'kill $founder $receiver' EXIT
  (warren "$2" sender ping "$id" --count 1 --strategy relay-only)
  (warren "$2" sender send "$id" /shared/file)
  cmp "$roots/shared/file" "$roots/shared/inbox/file"
  (warren "$2" sender put greeting hello)
  [ "$(warren "$1" reader get "$(warren "$2" sender id)" greeting)" = hello ]
  echo "roots: $2 talks to $1"
)

case ${1:-all} in
  enter) prepare "$2" && enter "${@:2}" ;;
  all)
    for suite in "${suites[@]}"; do
      prepare "$suite"
      (enter "$suite" sh -ec './dev demo; ./dev test')
    done
    ;&
  talk)
    talk "${suites[0]}" "${suites[1]}"
    talk "${suites[1]}" "${suites[0]}"
    ;;
  *) echo "usage: roots.sh [all | talk | enter SUITE COMMAND...]" >&2 && exit 2 ;;
esac
