#!/usr/bin/env bash
# Builds static libraries from Debian's source packages into build/dependencies/TARGET. A library
# is built once; delete that folder to get newer sources.
#   dependencies.sh windows | linux-x86_64 | linux-aarch64 LIBRARY...
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD
# shellcheck source=tools/cross/apt.sh
. tools/cross/apt.sh

target=$1
prefix=$root/build/dependencies/$target
jobs=$(nproc)
export CFLAGS="-O2 -w -ffunction-sections -ffile-prefix-map=$root=." PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig
export CXXFLAGS=$CFLAGS
case $target in
  windows)
    host=x86_64-w64-mingw32
    export CC=$host-gcc-posix CXX=$host-g++-posix CPPFLAGS=-I$prefix/include LDFLAGS=-L$prefix/lib
    ;;
  linux-aarch64)
    host=aarch64-linux-gnu
    export PKG_CONFIG_SYSROOT_DIR=$root/build/dependencies/arm64-root
    export CC="$host-gcc --sysroot=$PKG_CONFIG_SYSROOT_DIR"
    PKG_CONFIG_LIBDIR=$PKG_CONFIG_SYSROOT_DIR/usr/lib/$host/pkgconfig
    ;;
  linux-x86_64)
    host=x86_64-linux-gnu
    export CC=$host-gcc
    unset PKG_CONFIG_LIBDIR
    ;;
  *) echo "dependencies: unknown target $target" >&2 && exit 2 ;;
esac

# Prints the folder of a source package, with Debian's patches applied.
source_of() {
  local folder=$root/build/dependencies/sources/$1 suite
  if [ ! -d "$folder/tree" ]; then
    mkdir -p "$folder"
    cd "$folder"
    suite=$(own_suite)
    case $1 in
      # Not every mirror has Debian 12's sources of these, and Debian 13's have the same interface.
      libnatpmp | libzstd | rapidcheck) suite=trixie ;;
    esac
    if [ "$1" = rapidcheck ]; then
      private_apt "$suite" amd64 source --download-only --tar-only "$1"
      mkdir -p new && tar -xf ./*.orig.tar.* -C new
    else
      private_apt "$suite" amd64 source --download-only "$1"
      rm -rf new && dpkg-source --no-check -x ./*.dsc new
    fi >&2
    # Debian's patches may change what the makefiles are generated from.
    case $1 in
      gmp | gnutls28) AUTOPOINT=true GTKDOCIZE=true autoreconf -fi new >&2 ;;
    esac
    mv new tree
  fi
  echo "$folder/tree"
}

configure() {
  [ -x "$source/configure" ] || autoreconf -fi "$source"
  "$source/configure" --host="$host" --build="$(gcc -dumpmachine)" --prefix="$prefix" \
    --libdir="$prefix/lib" --enable-static --disable-shared "$@"
}

# Takes the folder of the CMakeLists.txt, and options.
with_cmake() {
  cmake -G Ninja -S "$1" -B . --toolchain "$root/cmake/toolchains/$target.cmake" \
    -DCMAKE_BUILD_TYPE=Release -DCMAKE_{C,CXX}_FLAGS_RELEASE=-DNDEBUG -DCMAKE_CXX_STANDARD=20 \
    -DCMAKE_INSTALL_PREFIX="$prefix" -DCMAKE_INSTALL_LIBDIR=lib -DBUILD_SHARED_LIBS=OFF "${@:2}"
}

# Takes the name of a library, and the compiler's arguments.
archive() {
  local flags
  read -ra flags <<<"$CFLAGS"
  $CC "${flags[@]}" -c "${@:2}"
  "$host-ar" rcs "$prefix/lib/lib$1.a" ./*.o
}

build_gmp() {
  configure CC_FOR_BUILD=gcc
  make -j "$jobs"
  make install
}

build_nettle() {
  configure --disable-documentation --disable-openssl
  make -j "$jobs" libnettle.a libhogweed.a
  make install-headers install-static install-pkgconfig
}

# Debian's own needs p11-kit, which loads modules and has no static form.
build_gnutls28() {
  configure --disable-{doc,tools,tests,cxx,guile,nls,libdane,maintainer-mode,dependency-tracking} \
    --disable-{srp-authentication,gost,ocsp} --with-included-{libtasn1,unistring} \
    --without-{p11-kit,idn,tpm,tpm2,zlib,brotli,zstd} --with-system-priority-file=/etc/gnutls/config \
    --with-default-trust-store-file=no
  make -j "$jobs" -C gl
  make -j "$jobs" -C lib install
}

build_ngtcp2() {
  configure --enable-lib-only --with-gnutls --without-openssl CPPFLAGS="$CPPFLAGS -DGNUTLS_INTERNAL_BUILD"
  make -j "$jobs" install
}

build_libsodium() {
  configure --disable-dependency-tracking --disable-ssp
  make -j "$jobs" -C src install
  make install-pkgconfigDATA
}

build_abseil() {
  with_cmake "$source" -DABSL_PROPAGATE_CXX_STD=ON
  ninja install
}

build_protobuf() {
  with_cmake "$source" -Dprotobuf_{BUILD_TESTS,BUILD_PROTOC_BINARIES,WITH_ZLIB,INSTALL}=OFF
  ninja libprotobuf-lite
  cp libprotobuf-lite.a "$prefix/lib/"
  # CMake looks for the full library, though only the lite one is linked.
  ln -sf libprotobuf-lite.a "$prefix/lib/libprotobuf.a"
  (cd "$source/src" && find google \( -name '*.h' -o -name '*.inc' \) -exec cp --parents -t "$prefix/include" {} +)
}

build_sqlite3() {
  env -u CC -u CPPFLAGS -u LDFLAGS "$source/configure" --disable-tcl --disable-readline
  env -u CC -u CPPFLAGS -u LDFLAGS make sqlite3.c
  rm -f ./*.o
  archive sqlite3 -O1 -DSQLITE_OMIT_LOAD_EXTENSION sqlite3.c
  cp sqlite3.h "$prefix/include/"
}

build_miniupnpc() {
  with_cmake "$source" -DUPNPC_BUILD_{SHARED,TESTS,SAMPLE}=OFF
  ninja install
  printf 'Name: miniupnpc\nDescription: UPnP\nVersion: %s\nCflags: -I%s\nLibs: -L%s -lminiupnpc -lws2_32 -liphlpapi\n' \
    "$(cat "$source/VERSION")" "$prefix/include" "$prefix/lib" >"$prefix/lib/pkgconfig/miniupnpc.pc"
}

build_libnatpmp() {
  archive natpmp -DWIN32 -DNATPMP_STATICLIB "$source"/{natpmp,getgateway,wingettimeofday}.c
  cp "$source"/natpmp{,_declspec}.h "$prefix/include/"
}

build_libzstd() {
  with_cmake "$source/build/cmake" -DZSTD_{BUILD_{PROGRAMS,SHARED,TESTS,DICTBUILDER},{LEGACY,MULTITHREAD}_SUPPORT}=OFF
  ninja install
}

build_googletest() {
  with_cmake "$source" -DBUILD_GMOCK=OFF -DCMAKE_CXX_FLAGS_RELEASE=-O0
  ninja install
}

build_rapidcheck() {
  local file
  for file in "$source"/src/{,*/,*/*/}*.cpp; do echo "#include \"$file\""; done >all.cpp
  archive rapidcheck -O0 -I"$source/include" all.cpp
  cp -r "$source"/include/* "$prefix/include/"
}

build_cmocka() {
  archive cmocka -I"$source/include" -DHAVE_{SIGNAL,INTTYPES,STRINGS}_H "$source/src/cmocka.c"
  cp "$source/include/cmocka.h" "$prefix/include/"
  printf 'Name: cmocka\nDescription: tests\nVersion: 1\nCflags: -I%s\nLibs: -L%s -lcmocka\n' \
    "$prefix/include" "$prefix/lib" >"$prefix/lib/pkgconfig/cmocka.pc"
}

# The libraries that are all headers serve as they are installed.
link_headers() {
  mkdir -p "$prefix/share/cmake"
  ln -sfn -t "$prefix/include" /usr/include/{asio,asio.hpp,CLI,fmt,nlohmann,toml++}
  cp -r /usr/share/cmake/{CLI11,nlohmann_json} "$prefix/share/cmake/"
}

mkdir -p "$prefix"/{include,lib/pkgconfig,built}
[ "$target" != windows ] || link_headers
for name in "${@:2}"; do
  [ ! -e "$prefix/built/$name" ] || continue
  echo "dependencies: building $name for $target" >&2
  objects=$prefix/objects/$name
  rm -rf "$objects" && mkdir -p "$objects"
  # In the background, since `set -e` does not hold inside a command whose status is tested.
  (shopt -s inherit_errexit && source=$(source_of "$name") && cd "$objects" || exit
    "build_$name") >"$objects.log" 2>&1 &
  wait $! || { tail -n 30 "$objects.log" >&2 && exit 1; }
  rm -r "$objects"
  touch "$prefix/built/$name"
done
