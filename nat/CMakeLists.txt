warren_library(nat
  src/beat.cpp src/bootstrap.cpp src/canvass.cpp src/courier.cpp src/dial.cpp src/greeter.cpp src/home.cpp
  src/home_service.cpp src/homes.cpp src/keep_alive.cpp src/membership.cpp src/observation.cpp
  src/peering.cpp src/punch.cpp src/reachability.cpp src/relay.cpp src/rescue.cpp src/seeker.cpp
  src/strategy.cpp src/switchboard.cpp src/switchboard_offers.cpp
  src/port_mapping/nat_pmp.cpp src/port_mapping/pcp.cpp src/port_mapping/port_mapper.cpp
  src/port_mapping/upnp.cpp)
warren_schema(warren_nat nat)
target_link_libraries(warren_nat
  PUBLIC warren::dht
  PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite PkgConfig::warren_miniupnpc
          ${WARREN_NATPMP_LIBRARY})
