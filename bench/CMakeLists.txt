# The tests run small versions of these.
warren_library(experiments sim/attackers.cpp sim/channels.cpp sim/communities.cpp
  sim/friends.cpp sim/graph.cpp sim/links.cpp sim/lookups.cpp sim/population.cpp sim/pubsub.cpp
  sim/pubsub_attackers.cpp sim/sites.cpp sim/storage.cpp sim/surround.cpp)
target_include_directories(warren_experiments PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(warren_experiments PUBLIC warren::sim warren_text_file PRIVATE protobuf::libprotobuf-lite)

if(CMAKE_CROSSCOMPILING)
  return()
endif()

find_package(benchmark REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

warren_program(warren-sim sim/main.cpp sim/friends_command.cpp sim/pubsub_command.cpp)
target_link_libraries(warren-sim PRIVATE warren_experiments CLI11::CLI11 nlohmann_json::nlohmann_json)

warren_program(warren-bench micro/identity.cpp micro/routing.cpp)
target_link_libraries(warren-bench PRIVATE warren::dht benchmark::benchmark_main)

warren_program(warren-perf perf/crowds.cpp perf/floods.cpp perf/gro.cpp perf/junk_flood.cpp
  perf/main.cpp perf/plain_tcp.cpp perf/slow_link.cpp perf/streams.cpp)
target_link_libraries(warren-perf PRIVATE
  warren::warren protobuf::libprotobuf-lite nlohmann_json::nlohmann_json)

warren_c_program(warren-perf-c perf/c_streams.c)
target_compile_definitions(warren-perf-c PRIVATE _XOPEN_SOURCE=700)
