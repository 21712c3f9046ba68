# What `cmake --install` and CPack deliver.
include(CMakePackageConfigHelpers)

set(libraries crypto transport dht nat warren sim)
foreach(name IN LISTS libraries)
  set_target_properties(warren_${name} PROPERTIES EXPORT_NAME ${name})
endforeach()
set_target_properties(warren_warren PROPERTIES OUTPUT_NAME warren)
list(TRANSFORM libraries PREPEND warren_)
install(TARGETS ${libraries} EXPORT warren-targets
  ARCHIVE COMPONENT library INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
file(GLOB headers CONFIGURE_DEPENDS
  ${PROJECT_SOURCE_DIR}/*/include/warren/*.hpp ${PROJECT_SOURCE_DIR}/lib/*/include/warren/*.hpp)
install(FILES ${headers} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/warren COMPONENT library)

set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/warren)
install(EXPORT warren-targets NAMESPACE warren:: DESTINATION ${config_folder} COMPONENT library)
write_basic_package_version_file(warren-config-version.cmake COMPATIBILITY AnyNewerVersion)
set(config_files warren-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/warren-config-version.cmake)
install(FILES ${config_files} ${PROJECT_SOURCE_DIR}/cmake/dependencies.cmake
  DESTINATION ${config_folder} COMPONENT library)

# Relative to the file itself, so that any prefix works.
file(RELATIVE_PATH pc_to_prefix /${CMAKE_INSTALL_LIBDIR}/pkgconfig /)
configure_file(warren.pc.in warren.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/warren.pc
  DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT library)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE RENAME copyright
  DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/libwarren-dev COMPONENT library)

install(TARGETS warren_c EXPORT warren-c-targets
  LIBRARY COMPONENT c_runtime NAMELINK_COMPONENT c_development
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES ${PROJECT_SOURCE_DIR}/bindings/c/include/warren/warren.h
  DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/warren COMPONENT c_development)
install(EXPORT warren-c-targets NAMESPACE warren:: DESTINATION ${config_folder}-c COMPONENT c_development)
install(FILES ${config_files} DESTINATION ${config_folder}-c COMPONENT c_development)
configure_file(warren-c.pc.in warren-c.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/warren-c.pc
  DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT c_development)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE RENAME copyright
  DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/libwarren-c1 COMPONENT c_runtime)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE RENAME copyright
  DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/libwarren-c-dev COMPONENT c_development)

if(TARGET warren_cli)
  install(TARGETS warren_cli RUNTIME COMPONENT program)
  file(ARCHIVE_CREATE OUTPUT ${CMAKE_CURRENT_BINARY_DIR}/warren.1.gz
    PATHS ${CMAKE_CURRENT_SOURCE_DIR}/warren.1 FORMAT raw COMPRESSION GZip)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS warren.1)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/warren.1.gz
    DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT program)
  install(FILES warren.bash RENAME warren
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions COMPONENT program)
  install(FILES warren.service warren-expose@.service warren-receive.service warren-vpn@.service
    DESTINATION lib/systemd/system COMPONENT program)
  install(FILES ${PROJECT_SOURCE_DIR}/LICENSE RENAME copyright
    DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/warren COMPONENT program)
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/
    DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/warren COMPONENT program)
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Warren project" CACHE STRING "The packages' maintainer")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_NAME warren)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PROGRAM_DESCRIPTION "The warren command sends files, forwards ports and joins machines.")
set(CPACK_DEBIAN_LIBRARY_PACKAGE_NAME libwarren-dev)
set(CPACK_DEBIAN_LIBRARY_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_LIBRARY_DESCRIPTION "Headers and static libraries for C++20.")
set(CPACK_DEBIAN_LIBRARY_PACKAGE_DEPENDS "pkg-config, libabsl-dev, libasio-dev, libgnutls28-dev, \
libminiupnpc-dev, libnatpmp-dev, libngtcp2-crypto-gnutls-dev, libngtcp2-dev, libprotobuf-dev, \
libsodium-dev, libsqlite3-dev, libzstd-dev, nettle-dev")
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_C_RUNTIME_PACKAGE_NAME libwarren-c1)
set(CPACK_DEBIAN_C_RUNTIME_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_C_RUNTIME_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_C_RUNTIME_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/libwarren-c1/triggers)
set(CPACK_DEBIAN_C_RUNTIME_DESCRIPTION "The shared library with the C interface.")
set(CPACK_DEBIAN_C_DEVELOPMENT_PACKAGE_NAME libwarren-c-dev)
set(CPACK_DEBIAN_C_DEVELOPMENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_C_DEVELOPMENT_PACKAGE_DEPENDS "libwarren-c1 (= ${PROJECT_VERSION})")
set(CPACK_DEBIAN_C_DEVELOPMENT_DESCRIPTION "The header, and the CMake and pkg-config files, for C99.")
set(CPACK_OUTPUT_CONFIG_FILE ${PROJECT_BINARY_DIR}/CPackConfig.cmake)
include(CPack)
