#!/usr/bin/env bash
# Runs the README's two commands in fresh roots of Debian 12 and 13, then has nodes of the two builds
# talk. It needs root. The roots stay in build/roots/; delete one to start it afresh.
set -euo pipefail
cd "$(dirname "$0")/.."
roots=$PWD/build/roots

# Runs a command in a root. Its mounts end with it.
enter() {
  # shellcheck disable=SC2016  # The inner shell expands these.
  unshare --mount sh -ec '
    mount --bind "$0" "$0"; mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"
    mount --rbind /sys "$0/sys"; mount -t tmpfs tmpfs "$0/tmp"
    [ -z "${WARREN_SHARED:-}" ] || { mkdir -p "$0$WARREN_SHARED"; mount --bind "$WARREN_SHARED" "$0$WARREN_SHARED"; }
    exec chroot "$0" "$@"' "$roots/$1" "${@:2}"
}

prepare() {
  local root=$roots/$1
  if [ ! -e "$root/etc/debian_version" ]; then
    mkdir -p "$root"
    debootstrap --variant=minbase "$1" "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$root.log"
  fi
  cp /etc/resolv.conf /etc/hosts "$root/etc/"
  mkdir -p "$root/warren"
  git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - |
    tar -x -C "$root/warren"
}

if [ "${1:-}" = enter ]; then
  enter "${@:2}"
  exit
fi
for suite in "${@:-bookworm trixie}"; do
  for one in $suite; do
    prepare "$one"
    [ -n "${WARREN_ONLY_PREPARE:-}" ] || enter "$one" sh -ec 'cd /warren; ./dev demo; ./dev test'
  done
done
