// The asking end of detours: ways to one router through another.
#pragma once

#include <map>

#include "transport/src/mux/packet.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// A packet on a detour is the whole masked datagram, behind the header of a channel at the router
/// that carries it. The far router sees an ordinary caller, and needs to know nothing of this.
class Detours {
 public:
  /// As many routers as two lookups can ask. The quietest gives way.
  static constexpr std::size_t max_detours = 256;
  /// Longer than any gap between keepalives to a home. The carrier waits a little longer still.
  static constexpr Duration idle_life = 130s;

  struct Detour {
    /// To the carrier.
    Route via;
    Channel in = 0;
    /// 0 until a carrier has agreed.
    Channel out = 0;
    Time last_heard{};
  };

  /// The channel on which packets from `target` are to come. `fresh` becomes that if it has none.
  Channel prepare(const Endpoint& target, Channel fresh, Time now);
  /// False if the detour has had to give way since `prepare`.
  bool confirm(const Endpoint& target, const Route& via, Channel out, Time now);
  /// Null unless one was confirmed.
  const Detour* find(const Endpoint& target) const;
  bool is_open(const Endpoint& target, Time now) const;
  /// The router whose packet this is, if the channel is a detour's and `from` its carrier.
  std::optional<Endpoint> accept(Channel channel, const Route& from, Time now);
  void close(const Endpoint& target);

 private:
  std::map<Endpoint, Detour> by_target_;
  std::map<Channel, Endpoint> by_channel_;
};

}  // namespace warren::detail
