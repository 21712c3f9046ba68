// The names that an application listens for.
#pragma once

#include <map>

#include <warren/endpoints.hpp>
#include <warren/error.hpp>

#include "lib/src/core/backlog.hpp"
#include "lib/src/core/inbox.hpp"

namespace warren::detail {

class ServiceHost;

inline constexpr std::string_view ping_service = "warren/ping";

enum class ServiceKind : std::uint8_t { streams, datagrams, requests };

/// Throws `invalid_argument` for a name that no service can have.
void check_service_name(std::string_view name);
/// The name by which an offer asks for datagrams: a stream's can never be the same.
std::string datagram_offer_name(std::string_view service);

/// One name that the application listens for, and what waits there. Only its kind's inbox is used.
class Service {
 public:
  /// The default backlogs.
  static constexpr std::size_t max_waiting = 256;
  static constexpr std::size_t max_waiting_datagrams = 1024;

  Service(std::shared_ptr<ServiceHost> node, ServiceKind kind, std::string_view name,
          const ListenOptions& options = {});
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service() { close(); }

  const std::shared_ptr<ServiceHost>& host() const { return host_; }
  const std::string& name() const { return name_; }
  const std::shared_ptr<Backlog>& streams() const { return streams_; }
  const std::shared_ptr<Inbox<Datagram>>& datagrams() const { return datagrams_; }
  const std::shared_ptr<Inbox<Request>>& requests() const { return requests_; }
  const PeerFilter& filter() const { return filter_; }
  bool is_open() const { return open_; }
  void close();

  /// A peer has offered a connection for its streams, and has no path yet.
  std::function<void()> on_offer;

 private:
  std::shared_ptr<ServiceHost> host_;
  ServiceKind kind_;
  std::string name_;
  PeerFilter filter_;
  bool open_ = true;
  std::shared_ptr<Backlog> streams_;
  std::shared_ptr<Inbox<Datagram>> datagrams_;
  std::shared_ptr<Inbox<Request>> requests_;
};

/// Routes what peers send to the service that it names.
class Services {
 public:
  Services(Monitor& monitor, PeerFilter filter) : monitor_(monitor), filter_(std::move(filter)) {}

  Service* find(ServiceKind kind, std::string_view name) const;
  /// Why `peer` cannot use that service now, if it cannot.
  std::optional<Error> refusal(const NodeId& peer, ServiceKind kind, std::string_view name) const;
  /// The same, for the service that an offer names.
  std::optional<Error> on_offer(const NodeId& peer, std::string_view offer_name) const;
  void on_stream(const std::shared_ptr<StreamState>& stream) const;
  void on_datagram(const NodeId& from, ByteView datagram) const;
  void drop_streams_of(const NodeId& peer) const;
  void close();

  /// The library's own datagrams begin with a zero and one of these tags, and wait in no queue.
  std::map<std::uint32_t, std::function<void(const NodeId& from, ByteView)>> taps;
  /// A listener is about to get a stream of that peer.
  std::function<void(const NodeId&)> on_admitted = [](const NodeId&) {};

 private:
  friend class Service;

  bool admits(const PeerFilter& filter, const NodeId& peer) const;

  Monitor& monitor_;
  PeerFilter filter_;
  std::array<std::map<std::string, Service*, std::less<>>, 3> by_kind_;
};

}  // namespace warren::detail
