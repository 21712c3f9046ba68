// The server side of homes.
#pragma once

#include "dht/src/storage/storage_service.hpp"
#include "nat/src/relay/detour_service.hpp"

namespace warren::wire {
class Attach;
class Forward;
}  // namespace warren::wire

namespace warren::detail {

/// Sealed. It fits one datagram beside what a home adds.
inline constexpr std::size_t max_signal_size = 1024;

/// A router's work as a home: it holds registrations, passes signals to its clients, and relays.
class HomeService final : private ChannelSink {
 public:
  /// Signals on their way, to one client and to all.
  static constexpr std::size_t max_deliveries_per_client = 64;
  static constexpr std::size_t max_deliveries = 2048;

  HomeService(Overlay& overlay, StorageService& record_store, std::size_t max_circuits,
              std::uint64_t max_relay_rate);

  Relay& relay() { return relay_; }
  /// Tells each client, which would otherwise notice only at its next keepalive.
  void close();

 private:
  void attach(const Caller& caller, const wire::Attach& request);
  void forward(const Caller& caller, const wire::Forward& request);
  void on_packet(Channel channel, const Route& from, ByteSpan packet) override;
  std::uint16_t neighbourhood(const NodeId& client) const;

  Overlay& overlay_;
  Rpc& rpc_;
  Relay relay_;
  DetourService detours_{rpc_, relay_};
  std::size_t deliveries_ = 0;
  Timer sweeper_;
};

}  // namespace warren::detail
