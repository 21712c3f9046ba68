find_package(GTest REQUIRED)
if(WIN32)
  find_library(WARREN_RAPIDCHECK_LIBRARY rapidcheck REQUIRED)
  set(test_libraries ${WARREN_RAPIDCHECK_LIBRARY})
else()
  find_package(rapidcheck REQUIRED)
  find_package(OpenSSL REQUIRED)
  set(test_libraries rapidcheck OpenSSL::SSL)
endif()
find_package(Python3 REQUIRED COMPONENTS Interpreter)
include(GoogleTest)

add_subdirectory(c)

file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
set(foreign fuzz linux windows)
string(TOLOWER ${CMAKE_SYSTEM_NAME} system)
list(REMOVE_ITEM foreign ${system})
list(JOIN foreign | foreign)
list(FILTER sources EXCLUDE REGEX "/tests/(${foreign})/[^/]*$")
warren_program(warren_tests ${sources})
target_include_directories(warren_tests PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(warren_tests PRIVATE WARREN_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
# Tests spend their time in the library, and optimising them would double the build's.
target_compile_options(warren_tests PRIVATE -O0)
# The linker keeps the first copy of each template and inline function. With the library before the
# tests, that is the optimised one.
set(modules warren nat dht transport crypto sim)
list(TRANSFORM modules REPLACE ".+" "$<TARGET_FILE:warren_\\0>")
target_link_options(warren_tests PRIVATE -Wl,--whole-archive ${modules} -Wl,--no-whole-archive)
# A test forges what ngtcp2 is about to encrypt.
target_link_options(warren_tests PRIVATE LINKER:--wrap=ngtcp2_crypto_encrypt_cb)
target_link_libraries(warren_tests PRIVATE
  warren_experiments warren_progress warren_udp_wire protobuf::libprotobuf-lite GTest::gtest_main
  ${test_libraries})
if(WIN32)
  target_compile_options(warren_tests PRIVATE -include ${CMAKE_CURRENT_SOURCE_DIR}/windows/no_macros.hpp)
  # An object file there has room for only 10 MB of the names of its sections.
  set_target_properties(warren_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 10)
endif()
# OpenSSL's macros must not reach the tests that use GnuTLS.
set_source_files_properties(transport/stream_layers_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
gtest_discover_tests(warren_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
  PROPERTIES LABELS unit)

# The rest needs this machine's own programs. tests/cross/ has those of another system.
if(CMAKE_CROSSCOMPILING)
  return()
endif()

add_subdirectory(fuzz)

# By themselves too, since the `threads` preset needs no more.
warren_program(warren_thread_tests
  lib/other_threads_test.cpp lib/pubsub_threads_test.cpp lib/thread_pool_test.cpp lib/threads_test.cpp)
target_include_directories(warren_thread_tests PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
set_target_properties(warren_thread_tests PROPERTIES EXCLUDE_FROM_ALL ON EXPORT_COMPILE_COMMANDS OFF)
target_link_libraries(warren_thread_tests PRIVATE warren::warren GTest::gtest_main)

# Each file of these runs the real programs. Status 77 means that the lab lacks its privileges.
file(GLOB scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
  cli/test_*.py install/test_*.py lab/test_*.py python/test_*.py)
foreach(script IN LISTS scripts)
  string(REGEX REPLACE "^(.*)/(.*)\\.py$" "\\1.\\2" module ${script})
  cmake_path(GET script PARENT_PATH label)
  add_test(NAME ${module} COMMAND Python3::Interpreter -B -m unittest -v ${module}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${module} PROPERTIES
    LABELS ${label} SKIP_RETURN_CODE 77
    ENVIRONMENT "WARREN_TEST_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY};CXX=${CMAKE_CXX_COMPILER}")
endforeach()
