warren_module(sim src)
target_link_libraries(warren_sim PUBLIC warren::warren PRIVATE absl::flat_hash_map)
