// The runtime for any system that Asio supports. A system may derive from it to add what Asio
// lacks.
#pragma once

#include <asio/ip/tcp.hpp>
#include <asio/ip/udp.hpp>

#include "transport/src/platform/real_runtime.hpp"

namespace warren::detail {

class PortableRuntime : public RealRuntime {
 public:
  using RealRuntime::RealRuntime;

  /// Whether it counts the time asleep depends on the system.
  Time now() override;

  /// A socket on an unspecified address cannot tell at which address a datagram arrived, and sends
  /// from the one that the system chooses.
  std::unique_ptr<UdpSocket> open_udp(const Endpoint& local, UdpSocket::Receiver receiver) final;
  std::unique_ptr<Resource> join_group(const Endpoint& group, UdpSocket::Receiver receiver) final;
  std::unique_ptr<Resource> listen_tcp(const Endpoint& local, Acceptor acceptor) final;
  std::unique_ptr<TcpConnection> connect_tcp(const Address& local, const Endpoint& remote) final;

  /// Those that the system would send from, to the Internet and to each private range.
  std::vector<Address> local_addresses() override;
  /// Asio cannot read the routes.
  std::optional<Address> gateway() override { return std::nullopt; }
  /// Compares the addresses every few seconds.
  std::unique_ptr<Resource> watch_network(std::function<void()> on_change) final;
  Task<std::vector<Address>> resolve(std::string name) final;
  Task<> offload(std::function<void()> work) final;

 protected:
  /// Each sets options on an open socket before it is bound. `shared` allows other programs on the
  /// same port.
  virtual void prepare_udp(asio::ip::udp::socket& socket, bool v6, bool shared);
  virtual void prepare_listener(asio::ip::tcp::acceptor& acceptor);

 private:
  asio::ip::udp::socket bind_udp(Endpoint& local, bool shared);
  /// What a socket reads into while it has the node's lock, so that an idle one costs little.
  const std::shared_ptr<Bytes>& read_buffer();

  std::shared_ptr<Bytes> read_buffer_;
};

}  // namespace warren::detail
