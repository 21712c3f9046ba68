#!/usr/bin/env bash
# Puts a command that needs nothing installed into an archive in build/dist/, with the licences of
# what it holds, and lists that archive in SHA256SUMS.
#   archive.sh linux-x86_64 | linux-arm64 | windows-x86_64 PROGRAM
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
version=$(sed -n 's/^project(warren VERSION \([^ ]*\).*/\1/p' CMakeLists.txt)
name=warren-$version-$1
stage=$(mktemp -d)
trap 'rm -r "$stage"' EXIT
folder=$stage/$name
mkdir -p "$folder/licenses" build/dist

# Takes a source package of Debian, its version, and its file of copyrights.
credit() {
  cp -L "$3" "$folder/licenses/$1.txt"
  echo "$1 $2" >>"$stage/parts"
}

installed() {
  local package source
  for package in "$@"; do
    read -ra source < <(dpkg-query -W -f '${source:Package} ${source:Version}\n' "$package")
    credit "${source[@]}" "/usr/share/doc/$package/copyright"
  done
}

in_arm64_root() {
  local package source sysroot=build/dependencies/arm64-root
  for package in "$@"; do
    read -ra source < <(sed -n "s/^$package //p" "$sysroot/versions")
    credit "${source[@]}" "$sysroot/usr/share/doc/$package/copyright"
  done
}

built() {
  local package debian
  for package in "$@"; do
    debian=build/dependencies/sources/$package/tree/debian
    credit "$package" "$(dpkg-parsechangelog -l "$debian/changelog" -S Version)" "$debian/copyright"
  done
}

libraries=(libabsl-dev libgmp-dev libminiupnpc-dev libnatpmp-dev libngtcp2-dev libprotobuf-dev
  libsodium-dev libsqlite3-dev libzstd-dev nettle-dev)
installed libasio-dev libcli11-dev libtomlplusplus-dev nlohmann-json3-dev
built gnutls28
case $1 in
  linux-x86_64) installed "${libraries[@]}" libc6-dev libstdc++-12-dev ;;
  linux-arm64) in_arm64_root "${libraries[@]}" libc6-dev && installed libstdc++-12-dev ;;
  windows-x86_64)
    built abseil gmp libnatpmp libsodium libzstd miniupnpc nettle ngtcp2 protobuf sqlite3
    installed mingw-w64-common gcc-mingw-w64-base
    ;;
  *) echo "archive: unknown system $1" >&2 && exit 2 ;;
esac
# Debian's files point to these for the full texts.
cp /usr/share/common-licenses/{Apache-2.0,BSD,CC0-1.0,GPL-2,GPL-3,LGPL-2.1,LGPL-3} "$folder/licenses/"
{
  cat packaging/third_party.txt
  echo
  sort "$stage/parts"
} >"$folder/licenses/README.txt"
cp -r LICENSE README.md docs "$folder/"

cd "$stage"
if [ "$1" = windows-x86_64 ]; then
  x86_64-w64-mingw32-strip -o "$folder/warren.exe" "$root/$2"
  archive=$name.zip
  zip -qr9X "$archive" "$name"
else
  install -m 755 "$root/$2" "$folder/warren"
  archive=$name.tar.gz
  tar -czf "$archive" --owner=0 --group=0 --numeric-owner --sort=name "$name"
fi
mv "$archive" "$root/build/dist/"
cd "$root/build/dist"
sha256sum "warren-$version"-* >SHA256SUMS
echo "build/dist/$archive"
