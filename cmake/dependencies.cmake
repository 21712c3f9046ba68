# Installed too, for the programs that link the libraries.
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(absl REQUIRED)
find_package(Protobuf REQUIRED)
find_package(SQLite3 REQUIRED)
pkg_check_modules(warren_sodium REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(warren_quic REQUIRED IMPORTED_TARGET libngtcp2 libngtcp2_crypto_gnutls gnutls)
pkg_check_modules(warren_miniupnpc REQUIRED IMPORTED_TARGET miniupnpc)
pkg_check_modules(warren_files REQUIRED IMPORTED_TARGET nettle libzstd)
# These two come with neither a CMake nor a pkg-config file.
find_path(WARREN_ASIO_INCLUDE_DIR asio/awaitable.hpp REQUIRED)
find_library(WARREN_NATPMP_LIBRARY natpmp REQUIRED)
