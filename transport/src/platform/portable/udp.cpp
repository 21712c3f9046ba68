#include <asio/ip/multicast.hpp>
#include <asio/ip/unicast.hpp>

#include "transport/src/platform/portable/portable_runtime.hpp"
#include "transport/src/platform/portable/sockets.hpp"

namespace warren::detail {
namespace {

using AsioUdp = asio::ip::udp;

// The system lowers this to its own cap.
constexpr int wanted_buffer_bytes = 4 << 20;
// More than any datagram that a node takes. A larger one is cut or dropped.
constexpr std::size_t datagram_room = 2048;
constexpr std::size_t datagrams_per_read = 64;

/// Asio picks an option's family by the socket, but an IPv6 socket sends IPv4 too.
template <class Option>
class OfFamily {
 public:
  OfFamily(bool v4, Option option) : family_(v4 ? AsioUdp::v4() : AsioUdp::v6()), option_(option) {}

  int level(const AsioUdp& /*socket*/) const { return option_.level(family_); }
  int name(const AsioUdp& /*socket*/) const { return option_.name(family_); }
  auto* data(const AsioUdp& /*socket*/) const { return option_.data(family_); }
  auto* data(const AsioUdp& /*socket*/) { return option_.data(family_); }
  std::size_t size(const AsioUdp& /*socket*/) const { return option_.size(family_); }
  void resize(const AsioUdp& /*socket*/, std::size_t size) { option_.resize(family_, size); }

 private:
  AsioUdp family_;
  Option option_;
};

/// Leaves out the errors that concern one packet, such as a full buffer or too large a size.
std::error_code lasting_refusal(std::error_code error) {
  constexpr std::array<std::pair<asio::error::basic_errors, std::errc>, 6> lasting = {{
      {asio::error::network_unreachable, std::errc::network_unreachable},
      {asio::error::host_unreachable, std::errc::host_unreachable},
      {asio::error::network_down, std::errc::network_down},
      {asio::error::address_family_not_supported, std::errc::address_family_not_supported},
      {asio::error::access_denied, std::errc::permission_denied},
      {asio::error::no_permission, std::errc::operation_not_permitted},
  }};
  for (const auto& [theirs, generic] : lasting) {
    if (error == theirs) return make_error_code(generic);
  }
  return {};
}

class PortableUdp final : public UdpSocket {
 public:
  PortableUdp(AsioUdp::socket socket, const Endpoint& local, std::shared_ptr<Bytes> buffer,
              Receiver receiver)
      : socket_(std::move(socket)),
        local_(local),
        buffer_(std::move(buffer)),
        receiver_(std::move(receiver)) {
    wait();
  }
  PortableUdp(const PortableUdp&) = delete;
  PortableUdp& operator=(const PortableUdp&) = delete;
  ~PortableUdp() override { first_->abandoned = true; }

  Endpoint local() const override { return local_; }

  std::error_code send(const PacketBatch& batch) override {
    const bool v6 = !local_.address.is_v4();
    const bool to_v4 = batch.remote.address.is_v4();
    if (!v6 && !to_v4) return make_error_code(std::errc::address_family_not_supported);
    const AsioUdp::endpoint to(to_asio(batch.remote.address, v6), batch.remote.port);
    std::error_code error;
    if (to_v4 && to_asio(batch.remote.address, false).is_multicast()) {
      const asio::ip::multicast::outbound_interface from(to_asio(batch.local, false).to_v4());
      std::ignore = socket_.set_option(OfFamily(true, from), error);
    }
    OfFamily usual_hops(to_v4, asio::ip::unicast::hops());
    // With too many hops, a packet that was only to open this side's NAT would close the other's.
    if (batch.ttl != 0 &&
        (socket_.get_option(usual_hops, error) ||
         socket_.set_option(OfFamily(to_v4, asio::ip::unicast::hops(batch.ttl)), error)))
      return {};
    batch.for_each([&](ByteView datagram) {
      socket_.send_to(asio::buffer(datagram.data(), datagram.size()), to, 0, error);
    });
    const std::error_code refused = lasting_refusal(error);
    if (batch.ttl != 0) std::ignore = socket_.set_option(usual_hops, error);
    return refused;
  }

 private:
  /// The system may write here until the read has ended, which can be after the socket has.
  struct FirstDatagram {
    std::array<std::uint8_t, datagram_room> bytes{};
    AsioUdp::endpoint source;
    bool abandoned = false;
  };

  /// By reading, since Windows can tell of a readable socket only through another thread.
  void wait() {
    socket_.async_receive_from(asio::buffer(first_->bytes), first_->source,
                               [this, first = first_](std::error_code error, std::size_t size) {
                                 if (!first->abandoned) receive(error ? 0 : size);
                               });
  }

  /// An error concerns one datagram: it was too large, or an ICMP message came in its place.
  void receive(std::size_t first_size) {
    const std::shared_ptr<Bytes> buffer = buffer_;
    std::array<PacketBatch, datagrams_per_read> batches;
    std::size_t count = 0;
    ByteSpan room(*buffer);
    const auto keep = [&](const AsioUdp::endpoint& source, std::size_t size) {
      if (size > 0) batches[count++] = {from_asio(source), {}, room.first(size), size};
      room = room.subspan(size);
    };
    std::copy_n(first_->bytes.begin(), first_size, room.begin());
    keep(first_->source, first_size);
    for (std::size_t i = 1; i < batches.size() && room.size() >= datagram_room; ++i) {
      AsioUdp::endpoint source;
      std::error_code error;
      const std::size_t size =
          socket_.receive_from(asio::buffer(room.data(), datagram_room), source, 0, error);
      if (error == asio::error::would_block) break;
      keep(source, error ? 0 : size);
    }
    wait();
    if (count == 0) return;
    const Receiver receiver = receiver_;
    receiver({batches.data(), count});
  }

  AsioUdp::socket socket_;
  Endpoint local_;
  std::shared_ptr<FirstDatagram> first_ = std::make_shared<FirstDatagram>();
  std::shared_ptr<Bytes> buffer_;
  Receiver receiver_;
};

}  // namespace

void PortableRuntime::prepare_udp(AsioUdp::socket& socket, bool /*v6*/, bool shared) {
  std::error_code ignored;
  std::ignore = socket.set_option(AsioUdp::socket::reuse_address(shared), ignored);
  std::ignore =
      socket.set_option(AsioUdp::socket::receive_buffer_size(wanted_buffer_bytes), ignored);
  std::ignore = socket.set_option(AsioUdp::socket::send_buffer_size(wanted_buffer_bytes), ignored);
}

AsioUdp::socket PortableRuntime::bind_udp(Endpoint& local, bool shared) {
  AsioUdp::socket socket(executor());
  open_and_bind(socket, local, "UDP", [&](bool v6) { prepare_udp(socket, v6, shared); });
  return socket;
}

std::unique_ptr<UdpSocket> PortableRuntime::open_udp(const Endpoint& local,
                                                     UdpSocket::Receiver receiver) {
  Endpoint bound = local;
  AsioUdp::socket socket = bind_udp(bound, false);
  return std::make_unique<PortableUdp>(std::move(socket), bound, read_buffer(),
                                       std::move(receiver));
}

std::unique_ptr<Resource> PortableRuntime::join_group(const Endpoint& group,
                                                      UdpSocket::Receiver receiver) {
  try {
    // Windows cannot bind to the address of a group.
    Endpoint bound{Address::v4(0), group.port};
    AsioUdp::socket socket = bind_udp(bound, true);
    for (const Address& address : local_addresses()) {
      if (!address.is_v4() || address.scope() != Scope::local) continue;
      const asio::ip::multicast::join_group request(to_asio(group.address, false).to_v4(),
                                                    to_asio(address, false).to_v4());
      std::error_code ignored;
      std::ignore = socket.set_option(request, ignored);
    }
    // So it hears unicast too, which may come from anywhere.
    auto from_lan = [receiver = std::move(receiver)](std::span<const PacketBatch> batches) {
      std::vector<PacketBatch> kept(batches.begin(), batches.end());
      std::erase_if(
          kept, [](const PacketBatch& one) { return one.remote.address.scope() != Scope::local; });
      if (!kept.empty()) receiver(kept);
    };
    return std::make_unique<PortableUdp>(std::move(socket), bound, read_buffer(),
                                         std::move(from_lan));
  } catch (const std::system_error&) {
    return nullptr;
  }
}

}  // namespace warren::detail
