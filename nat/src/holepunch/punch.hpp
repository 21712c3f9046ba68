// UDP hole punching.
#pragma once

#include "nat/src/holepunch/observation.hpp"
#include "transport/src/path/link.hpp"

namespace warren::wire {
class Side;
}

namespace warren::detail {

/// Allows a node one port search at a time, and few in the long run: a search sends a thousand
/// packets, on the word of a peer and a home.
class SearchPermit {
 public:
  bool available(Time now) const {
    return holder_.expired() && owed_until_ <= now + (burst - 1) * price;
  }
  /// Null if none is available.
  std::shared_ptr<void> take(Time now);

 private:
  static constexpr Duration price = 10s;
  static constexpr int burst = 12;

  std::weak_ptr<void> holder_;
  Time owed_until_{};
};

/// One end's part in one round of hole punching, on new ports.
///
/// A plain Linux NAT notes a probe that comes before the host behind it has sent, and then gives
/// that host another port. So one end, the opener, first sends with a hop limit that takes the
/// probe past its own NATs and not up to the other's. The right limit is unknown: each pair of
/// ports, a punch socket, tries another. The ends take turns as opener.
class PunchRound {
 public:
  struct Setting {
    bool initiator = false;
    std::uint32_t number = 0;
    /// Both ends' addresses as the carrier of their signals saw them.
    Endpoint peer_address;
    Endpoint own_address;
    /// Where strangers reach the main socket, if anywhere.
    Endpoint open_address;
    std::vector<Observer> observers;
  };

  PunchRound(PacketMux& mux, SearchPermit& permit, Link& link, Setting setting);

  /// Opens the punch sockets, and describes this end for the other.
  Task<> prepare(wire::Side& own);
  /// Sends what must leave before the other end's probes do.
  Task<> open(const wire::Side& theirs);
  /// Sends the rest, and tells whether a direct path came of it. `delay` is how long the
  /// responder's answer takes to reach the initiator.
  Task<bool> finish(Duration delay);

 private:
  enum class Plan : std::uint8_t { addresses_only, mappings, spread_ports, search_ports };

  bool same_lan() const;
  void read(const wire::Side& theirs);
  void probe_addresses();
  void probe_mappings(bool short_hops);
  Task<> spread_ports();
  Task<> search_ports();
  /// False as soon as there is a direct path.
  Task<bool> pause(Duration duration);

  PacketMux& mux_;
  SearchPermit& permit_;
  Link& link_;
  Setting setting_;
  Observation own_;
  bool may_search_ = false;
  std::shared_ptr<void> searching_;
  Plan plan_ = Plan::addresses_only;
  bool opener_ = false;
  std::vector<Endpoint> their_addresses_;
  std::vector<Endpoint> their_mappings_;
  std::uint16_t their_stride_ = 0;
};

}  // namespace warren::detail
