find_package(CLI11 REQUIRED)
# As headers alone: its library has no static form.
find_path(WARREN_TOML_INCLUDE_DIR toml++/toml.h REQUIRED)
find_package(nlohmann_json REQUIRED)

warren_sources(platform_sources platform)
warren_library(cli_platform ${platform_sources})
target_link_libraries(warren_cli_platform PRIVATE warren::warren)

# How text from outside is read. warren-sim and the fuzzers use it too.
warren_library(text_file http_request.cpp spelling.cpp text_encoding.cpp text_file.cpp)
target_include_directories(warren_text_file PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(warren_text_file PUBLIC warren_cli_platform PRIVATE warren::warren)

# How progress and amounts are shown. The tests use it too.
warren_library(progress progress.cpp quantities.cpp)
target_link_libraries(warren_progress PRIVATE warren_text_file warren::warren)

# The wire format of UDP forwarding. The tests and the fuzzers use it too.
warren_library(udp_wire udp_wire.cpp)
target_link_libraries(warren_udp_wire PRIVATE warren::warren)

warren_program(warren_cli
  arguments.cpp codes.cpp contacts.cpp demo.cpp doctor.cpp explain.cpp fingerprint.cpp
  forwarding.cpp friends.cpp
  main.cpp monitor_pages.cpp monitor_server.cpp netcat.cpp node_commands.cpp output.cpp peers.cpp
  runner.cpp secret.cpp settings.cpp splice.cpp storage.cpp transfer.cpp
  udp_expose.cpp udp_forward.cpp udp_tunnel.cpp waiting.cpp)
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  target_sources(warren_cli PRIVATE vpn.cpp vpn_status.cpp)
else()
  target_sources(warren_cli PRIVATE no_vpn.cpp)
endif()
if(WIN32)
  enable_language(RC)
  target_sources(warren_cli PRIVATE platform/windows/warren.rc)
endif()
set_target_properties(warren_cli PROPERTIES OUTPUT_NAME warren)
set_source_files_properties(arguments.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(warren_cli SYSTEM PRIVATE ${WARREN_TOML_INCLUDE_DIR})
target_compile_definitions(warren_cli PRIVATE WARREN_VERSION="${PROJECT_VERSION}")
target_link_libraries(warren_cli PRIVATE
  warren::warren warren::sim warren_progress warren_text_file warren_udp_wire CLI11::CLI11
  nlohmann_json::nlohmann_json protobuf::libprotobuf-lite)
