# warren-standalone: the objects of `warren`, linked with the static form of every library. It needs
# the GnuTLS that `./dev dist` builds, since Debian's loads modules.
set(static_gnutls
  ${PROJECT_SOURCE_DIR}/build/dependencies/linux-${CMAKE_SYSTEM_PROCESSOR}/lib/libgnutls.a)
add_executable(warren-standalone EXCLUDE_FROM_ALL
  $<TARGET_OBJECTS:warren_cli> ${CMAKE_CURRENT_LIST_DIR}/builtin_resolver.c)
set_target_properties(warren-standalone PROPERTIES LINKER_LANGUAGE CXX UNITY_BUILD OFF)

# By their files, since the targets would bring their shared libraries.
set(own udp_wire progress text_file cli_platform sim warren nat dht transport crypto)
list(TRANSFORM own PREPEND warren_)
add_dependencies(warren-standalone ${own})
list(TRANSFORM own REPLACE ".+" "$<TARGET_FILE:\\0>")
get_target_property(absl_folder absl::hash LOCATION)
cmake_path(GET absl_folder PARENT_PATH absl_folder)
file(GLOB absl ${absl_folder}/libabsl_*.a)
target_link_libraries(warren-standalone PRIVATE -static-pie -s -Wl,--gc-sections -Wl,--start-group
  ${own} ${absl} ${static_gnutls} -lngtcp2_crypto_gnutls -lngtcp2 -lhogweed -lnettle -lgmp -lsodium
  -lprotobuf-lite -lsqlite3 -lzstd -lminiupnpc -lnatpmp -Wl,--end-group)
