# The C interface: one shared library that holds all of the C++ ones.
warren_sources(sources src)
add_library(warren_c SHARED ${sources})
add_library(warren::c ALIAS warren_c)
warren_configure(warren_c)
target_include_directories(warren_c PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_compile_options(warren_c PRIVATE -fno-semantic-interposition)
target_link_libraries(warren_c PRIVATE warren::warren)

set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_link_options(warren_c PRIVATE LINKER:--version-script=${exports})
if(WIN32)
  # The script then chooses among them.
  target_link_options(warren_c PRIVATE LINKER:--export-all-symbols)
else()
  # It is never unloaded, since a thread that resolves a name may outlive its node.
  target_link_options(warren_c PRIVATE LINKER:-z,nodelete)
endif()
set_target_properties(warren_c PROPERTIES
  SOVERSION 1
  EXPORT_NAME c
  LINK_DEPENDS ${exports}
  # Its users need no C++ compiler.
  INTERFACE_COMPILE_FEATURES "")
if(NOT PROJECT_IS_TOP_LEVEL AND NOT WARREN_INSTALL)
  set_target_properties(warren_c PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
