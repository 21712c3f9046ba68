warren_module(crypto src)
target_link_libraries(warren_crypto PRIVATE PkgConfig::warren_sodium Threads::Threads)
