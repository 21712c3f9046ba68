# libFuzzer targets, built by the `sanitize` preset. Elsewhere they are only compiled, for the linters.
if(NOT WARREN_FUZZ)
  add_library(warren_fuzz_sources OBJECT EXCLUDE_FROM_ALL friend.cpp hostile.cpp mainline.cpp messages.cpp node.cpp text.cpp)
  warren_configure(warren_fuzz_sources)
  set_target_properties(warren_fuzz_sources PROPERTIES UNITY_BUILD OFF)
  target_link_libraries(warren_fuzz_sources PRIVATE warren_experiments)
  return()
endif()

warren_library(hostile hostile.cpp)
target_link_libraries(warren_hostile PUBLIC warren_experiments warren_udp_wire protobuf::libprotobuf-lite)

add_custom_target(warren_fuzzers)
foreach(name text messages mainline node friend)
  warren_program(fuzz_${name} ${name}.cpp)
  target_link_libraries(fuzz_${name} PRIVATE warren_hostile)
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  add_dependencies(warren_fuzzers fuzz_${name})
endforeach()
