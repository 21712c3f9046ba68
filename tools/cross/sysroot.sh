#!/usr/bin/env bash
# Unpacks Debian's arm64 packages, and all that they need, into build/dependencies/arm64-root.
# Nothing is installed, and no script of a package runs.
#   sysroot.sh PACKAGE...
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD
# shellcheck source=tools/cross/apt.sh
. tools/cross/apt.sh
sysroot=$root/build/dependencies/arm64-root

[ "$(cat "$sysroot/packages" 2>/dev/null)" != "$*" ] || exit 0
echo "sysroot: unpacking Debian's arm64 libraries" >&2
rm -rf "$sysroot"
mkdir -p "$sysroot"/{usr/lib,archives/partial}
ln -s usr/lib "$sysroot/lib"
private_apt "$(own_suite)" arm64 -o "Dir::Cache::Archives=$sysroot/archives" \
  install -y --download-only --no-install-recommends "$@" >/dev/null
for archive in "$sysroot"/archives/*.deb; do
  dpkg-deb --fsys-tarfile "$archive" | tar -x --keep-directory-symlink -C "$sysroot"
  # shellcheck disable=SC2016  # dpkg-deb expands these.
  dpkg-deb -W --showformat '${Package} ${source:Package} ${source:Version}\n' "$archive"
done >"$sysroot/versions"
rm -r "$sysroot/archives"
# An absolute link would lead to this machine's own files.
find "$sysroot" -type l -lname '/*' | while read -r link; do
  ln -sfnr "$sysroot$(readlink "$link")" "$link"
done
echo "$*" >"$sysroot/packages"
