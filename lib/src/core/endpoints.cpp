#include <warren/endpoints.hpp>

#include "lib/src/core/node_core.hpp"

namespace warren {
namespace detail {
namespace {

Service& open_or_throw(const std::shared_ptr<Service>& service) {
  if (!service) throw_aborted();
  return *service;
}

bool service_is_open(const std::shared_ptr<Service>& service) {
  if (!service) return false;
  const NodeLock lock(service->host()->serializer());
  return service->is_open();
}

void close_service(const std::shared_ptr<Service>& service) {
  if (!service) return;
  const NodeLock lock(service->host()->serializer());
  service->close();
}

Task<> send_when_possible(NodeCore& core, NodeId peer, std::string service, Bytes datagram) {
  const std::shared_ptr<PeerConnection> connection =
      co_await core.connections().reach(peer, datagram_offer_name(service));
  Session& session = *connection->session();
  while (session.established() && !session.can_send_datagram()) co_await session.changed().wait();
  session.send_datagram({datagram});
}

bool send_at_once(NodeCore& core, const NodeId& peer, ByteView datagram) {
  const NodeLock lock(core.serializer());
  const std::shared_ptr<PeerConnection> connection = core.connections().find(peer);
  if (!connection || !connection->session()->can_send_datagram()) return false;
  connection->session()->send_datagram({datagram});
  return true;
}

Task<> send_datagram(std::shared_ptr<NodeCore> core, NodeId peer, std::string service,
                     Bytes datagram) {
  if (send_at_once(*core, peer, datagram)) co_return;
  co_await NodeCore::run_owned(
      core, send_when_possible(*core, peer, std::move(service), std::move(datagram)));
}

}  // namespace
}  // namespace detail

asio::awaitable<Stream> Listener::accept() {
  detail::Service& service = detail::open_or_throw(service_);
  return detail::take_from(service.host(), service.streams());
}

bool Listener::is_open() const { return detail::service_is_open(service_); }

void Listener::close() { detail::close_service(service_); }

asio::awaitable<void> DatagramSocket::send(const NodeId& peer, std::string_view data) {
  const detail::Service& service = detail::open_or_throw(service_);
  detail::require_size(data.size(), max_size, "a datagram holds 1,300 bytes at most");
  const std::string& name = service.name();
  detail::Bytes datagram(1 + name.size() + data.size());
  datagram[0] = static_cast<std::uint8_t>(name.size());
  std::ranges::copy(data, std::ranges::copy(name, datagram.begin() + 1).out);
  return detail::send_datagram(std::static_pointer_cast<detail::NodeCore>(service.host()), peer,
                               name, std::move(datagram));
}

asio::awaitable<Datagram> DatagramSocket::receive() {
  detail::Service& service = detail::open_or_throw(service_);
  return detail::take_from(service.host(), service.datagrams());
}

bool DatagramSocket::is_open() const { return detail::service_is_open(service_); }

void DatagramSocket::close() { detail::close_service(service_); }

void Request::reply(std::string_view data) {
  detail::require_size(data.size(), max_size, "an answer holds 800 bytes at most");
  if (reply_) (*reply_)(data);
}

asio::awaitable<Request> RequestListener::accept() {
  detail::Service& service = detail::open_or_throw(service_);
  return detail::take_from(service.host(), service.requests());
}

bool RequestListener::is_open() const { return detail::service_is_open(service_); }

void RequestListener::close() { detail::close_service(service_); }

}  // namespace warren
