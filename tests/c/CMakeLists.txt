pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)

string(TOLOWER ${CMAKE_SYSTEM_NAME} system)
file(GLOB sources CONFIGURE_DEPENDS *.c ${system}/*.c)
add_executable(warren_c_tests ${sources})
target_include_directories(warren_c_tests PRIVATE .)
set_source_files_properties(${system}/system.c PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
set_target_properties(warren_c_tests PROPERTIES
  C_STANDARD 99 C_EXTENSIONS OFF
  # A sanitizer's runtime must have its C++ part.
  LINKER_LANGUAGE CXX)
target_compile_definitions(warren_c_tests PRIVATE _XOPEN_SOURCE=700)
target_compile_options(warren_c_tests PRIVATE
  -O0 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion -Wstrict-prototypes
  -Wmissing-prototypes -Wformat=2 -Wno-missing-field-initializers $<$<BOOL:${WARREN_WERROR}>:-Werror>)
target_link_libraries(warren_c_tests PRIVATE warren::c PkgConfig::cmocka Threads::Threads
  $<$<BOOL:${WIN32}>:ws2_32>)

set(groups nodes handles streams queues sockets messages files)
# An emulated program cannot start itself.
if(NOT CMAKE_CROSSCOMPILING)
  list(APPEND groups process)
endif()
foreach(group IN LISTS groups)
  add_test(NAME c.${group} COMMAND warren_c_tests ${group})
  set_tests_properties(c.${group} PROPERTIES LABELS "c;unit")
endforeach()
if(CMAKE_CROSSCOMPILING)
  return()
endif()
# These fork, or make 65,536 calls, so they do not run under a sanitizer.
add_test(NAME c.limits COMMAND warren_c_tests limits)
add_test(NAME c.fork COMMAND warren_c_tests fork)
add_test(NAME c.exports COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/check_exports.py
  ${CMAKE_NM} $<TARGET_FILE:warren_c> ${PROJECT_SOURCE_DIR}/bindings/c/include/warren/warren.h)
set_tests_properties(c.limits c.fork c.exports PROPERTIES LABELS c)
