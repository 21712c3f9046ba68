find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
include(GoogleTest)

file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
warren_program(warren_tests ${sources})
target_include_directories(warren_tests PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
# Tests spend their time in the library, and optimising them would double the build's.
target_compile_options(warren_tests PRIVATE -O0)
target_link_libraries(warren_tests PRIVATE
  warren_experiments protobuf::libprotobuf-lite GTest::gtest_main rapidcheck)
gtest_discover_tests(warren_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES LABELS unit)

# Each file of these runs the real programs. Status 77 means that the lab lacks its privileges.
file(GLOB scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} cli/test_*.py lab/test_*.py)
foreach(script IN LISTS scripts)
  string(REGEX REPLACE "^(.*)/(.*)\\.py$" "\\1.\\2" module ${script})
  cmake_path(GET script PARENT_PATH label)
  add_test(NAME ${module} COMMAND Python3::Interpreter -B -m unittest -v ${module}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${module} PROPERTIES
    LABELS ${label} SKIP_RETURN_CODE 77 ENVIRONMENT WARREN_TEST_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endforeach()
