#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include <asio/awaitable.hpp>

#include <warren/peer_filter.hpp>
#include <warren/stream.hpp>

/// @file
/// What a node hands out for a service. Each holds its name until it is closed or destroyed; then,
/// and when the node closes, `is_open` is false and its waiting operations throw
/// `operation_aborted`, as those of an empty one do. A cancelled `accept` or `receive` loses
/// nothing. Any thread may use them.

namespace warren {
namespace detail {
class Service;
struct NodeAccess;
}  // namespace detail

/// Set fields by name: later releases add more.
struct ListenOptions {
  /// Asked after the node's own. Without one, the service takes every peer that the node does.
  PeerFilter filter;
  /// How many streams, requests or datagrams wait to be taken: 1 to 65,536. The default is 256, or
  /// 1,024 datagrams.
  std::optional<std::size_t> backlog;
};

/// Accepts streams. Those beyond its backlog wait their turn, unless it has accepted nothing for
/// 5 s: then they are refused with `Error::limit_reached`.
class Listener {
 public:
  Listener() = default;

  asio::awaitable<Stream> accept();
  bool is_open() const;
  void close();

 private:
  friend struct detail::NodeAccess;
  std::shared_ptr<detail::Service> service_;
};

struct Datagram {
  /// Authenticated.
  NodeId peer;
  std::string data;
};

/// Sends and receives messages that may be lost or reordered, over the same sessions as streams.
/// Those beyond its backlog are dropped.
class DatagramSocket {
 public:
  static constexpr std::size_t max_size = 1300;

  DatagramSocket() = default;

  /// To the peer's socket of the same name. Connects if need be, and throws as `Node::connect`
  /// does, or `message_size`. Waits while the path is congested.
  asio::awaitable<void> send(const NodeId& peer, std::string_view data);
  asio::awaitable<Datagram> receive();
  bool is_open() const;
  void close();

 private:
  friend struct detail::NodeAccess;
  std::shared_ptr<detail::Service> service_;
};

/// One signed message that waits for its answer. Dropping it unanswered refuses it.
class Request {
 public:
  /// In bytes, for a request and for an answer.
  static constexpr std::size_t max_size = 800;

  Request() = default;

  /// Authenticated.
  const NodeId& peer() const { return peer_; }
  const std::string& data() const { return data_; }
  /// Within 10 s, or the caller has given up. Only the first answer counts. Throws `message_size`.
  void reply(std::string_view data);

 private:
  friend struct detail::NodeAccess;
  NodeId peer_;
  std::string data_;
  std::shared_ptr<std::function<void(std::string_view)>> reply_;
};

/// Accepts requests. Those beyond its backlog are refused with `Error::limit_reached`.
class RequestListener {
 public:
  RequestListener() = default;

  asio::awaitable<Request> accept();
  bool is_open() const;
  void close();

 private:
  friend struct detail::NodeAccess;
  std::shared_ptr<detail::Service> service_;
};

}  // namespace warren
