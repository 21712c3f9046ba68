# Settings for every target of this project, and for none of its users'.
function(warren_configure target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  # Private headers are included by their path from the top, so each include shows its layer.
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  target_include_directories(${target} SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/generated)
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion -Wnon-virtual-dtor
    -Wold-style-cast -Woverloaded-virtual -Wimplicit-fallthrough -Wformat=2
    -Wno-missing-field-initializers $<$<BOOL:${WARREN_WERROR}>:-Werror>
    # GCC reports these wrongly for coroutine frames: in unity builds, and with Asio's allocator.
    $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage -Wno-mismatched-new-delete>
    # Clang reports libstdc++ 12's own stable_sort.
    $<$<CXX_COMPILER_ID:Clang>:-Wno-deprecated-declarations>
    # A unity build has more sections than the usual format of objects can hold.
    $<$<BOOL:${MINGW}>:-Wa,-mbig-obj>)
endfunction()

# A library, known to others as warren::<name>.
function(warren_library name)
  set(target warren_${name})
  add_library(${target} STATIC ${ARGN})
  add_library(warren::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_compile_options(${target} PRIVATE -fno-semantic-interposition)
  warren_configure(${target})
endfunction()

# The sources in the given folders. Of those under platform/, only this system's and the portable ones.
function(warren_sources result)
  list(TRANSFORM ARGN APPEND /*.cpp OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${patterns})
  string(TOLOWER ${CMAKE_SYSTEM_NAME} system)
  set(foreign ${sources})
  list(FILTER foreign INCLUDE REGEX "(^|/)platform/[^/]+/")
  list(FILTER foreign EXCLUDE REGEX "(^|/)platform/(${system}|portable)/")
  list(REMOVE_ITEM sources ${foreign})
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

# An installed library, of all sources in the given folders. Its users see only its include/.
function(warren_module name)
  warren_sources(sources ${ARGN})
  warren_library(${name} ${sources})
  target_include_directories(warren_${name} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
endfunction()

function(warren_program target)
  add_executable(${target} ${ARGN})
  warren_configure(${target})
endfunction()

# A program in C99, on the shared library.
function(warren_c_program target)
  add_executable(${target} ${ARGN})
  set_target_properties(${target} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion -Wstrict-prototypes
    -Wmissing-prototypes -Wformat=2 -Wno-missing-field-initializers $<$<BOOL:${WARREN_WERROR}>:-Werror>)
  target_link_libraries(${target} PRIVATE warren::c)
endfunction()

# Compiles <path>.proto into <warren/NAME.pb.h>, for `target` and the project's later targets.
function(warren_schema target path)
  set(schema ${CMAKE_CURRENT_SOURCE_DIR}/${path}.proto)
  cmake_path(GET schema PARENT_PATH folder)
  cmake_path(GET schema STEM name)
  set(root ${PROJECT_BINARY_DIR}/generated)
  set(source ${root}/warren/${name}.pb.cc)
  file(MAKE_DIRECTORY ${root}/warren)
  add_custom_command(OUTPUT ${source} ${root}/warren/${name}.pb.h
    COMMAND protobuf::protoc --cpp_out=${root}/warren -I${folder} ${name}.proto
    DEPENDS ${schema})
  target_sources(${target} PRIVATE ${source})
  set_source_files_properties(${source} PROPERTIES COMPILE_OPTIONS -w SKIP_UNITY_BUILD_INCLUSION ON)
  if(NOT TARGET warren_schemas)
    add_custom_target(warren_schemas)
  endif()
  add_custom_target(warren_schema_${name} DEPENDS ${source})
  add_dependencies(${target} warren_schema_${name})
  add_dependencies(warren_schemas warren_schema_${name})
endfunction()
