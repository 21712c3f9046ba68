warren_library(sim src/fabric.cpp src/firewall.cpp src/nat_box.cpp src/sim_runtime.cpp src/world.cpp)
target_link_libraries(warren_sim PUBLIC warren::warren PRIVATE absl::flat_hash_map)
