target_sources(warren_warren PRIVATE
  src/card.cpp src/friend_links.cpp src/friend_network.cpp src/friend_store.cpp src/introductions.cpp
  src/keeper.cpp src/letters.cpp src/parcel.cpp
  src/queries.cpp src/ring_router.cpp src/stash.cpp src/tree_exchange.cpp src/tree_position.cpp
  src/tree_router.cpp src/tree_routing.cpp)
target_include_directories(warren_warren PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
