// The parts of a node in the overlay that guard against an eclipse.
#pragma once

#include "lib/src/core/service_host.hpp"
#include "nat/src/eclipse/call_back_service.hpp"
#include "nat/src/eclipse/eclipse_watch.hpp"

namespace warren::detail {

struct EclipseDefence final : Extension {
  EclipseDefence(OverlayNetwork& network, Signaling& signaling, bool light)
      : call_backs(network, signaling), watch(network, light) {}

  void close() override {
    call_backs.close();
    watch.close();
  }

  CallBackService call_backs;
  EclipseWatch watch;
};

}  // namespace warren::detail
