// A UDP port that answers each client from the address that the client called.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include <asio/ip/udp.hpp>

namespace warren::cli {

struct UdpClient {
  asio::ip::udp::endpoint endpoint;
  /// This host's address. Unspecified if the system is to choose.
  asio::ip::address called;

  friend bool operator<(const UdpClient& one, const UdpClient& other) {
    return one.endpoint != other.endpoint ? one.endpoint < other.endpoint
                                          : one.called < other.called;
  }
};

/// No call waits.
class UdpPort {
 public:
  struct Received {
    UdpClient client;
    std::string_view data;
  };

  /// Throws if it cannot bind.
  UdpPort(const asio::any_io_executor& executor, const asio::ip::udp::endpoint& local);

  /// To wait on, and for its options.
  asio::ip::udp::socket& socket() { return socket_; }

  /// None if nothing waits. A datagram is cut to the size of `buffer`.
  std::optional<Received> receive(std::span<char> buffer);
  /// Drops it if the system does not take it.
  void send(const UdpClient& client, std::string_view data);

 private:
  asio::ip::udp::socket socket_;
};

}  // namespace warren::cli
