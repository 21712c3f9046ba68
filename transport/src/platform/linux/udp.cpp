#include <netinet/udp.h>

#include "transport/src/platform/linux/descriptor.hpp"
#include "transport/src/platform/linux/system.hpp"

namespace warren::detail {
namespace {

// The system lowers this to its own cap.
constexpr int socket_buffer_bytes = 4 << 20;
// Half a megabyte a turn: enough to spread the system call, little enough for others to get theirs.
constexpr std::size_t batches_per_read = 8;

struct alignas(cmsghdr) ControlBuffer : std::array<char, 128> {};

/// Shared by all sockets of a thread, so a socket costs no buffer of its own.
struct ReceiveArea {
  std::array<std::array<std::uint8_t, 65536>, batches_per_read> data;
  std::array<ControlBuffer, batches_per_read> control;
  std::array<SocketAddress, batches_per_read> sources;
  std::array<iovec, batches_per_read> vectors;
  std::array<mmsghdr, batches_per_read> headers;
  std::array<PacketBatch, batches_per_read> batches;
};

template <class Value>
void add_control(msghdr& header, int level, int type, const Value& value) {
  auto* control =
      reinterpret_cast<cmsghdr*>(static_cast<char*>(header.msg_control) + header.msg_controllen);
  *control = {CMSG_LEN(sizeof value), level, type};
  std::memcpy(CMSG_DATA(control), &value, sizeof value);
  header.msg_controllen += CMSG_SPACE(sizeof value);
}

template <class Value>
Value control_value(cmsghdr* control) {
  Value value{};
  std::memcpy(&value, CMSG_DATA(control), sizeof value);
  return value;
}

void read_controls(msghdr& header, PacketBatch& batch) {
  for (cmsghdr* c = CMSG_FIRSTHDR(&header); c != nullptr; c = CMSG_NXTHDR(&header, c)) {
    if (c->cmsg_level == IPPROTO_UDP && c->cmsg_type == UDP_GRO) {
      batch.segment = static_cast<std::size_t>(std::max(1, control_value<int>(c)));
    } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
      batch.local = Address::v4(ntohl(control_value<in_pktinfo>(c).ipi_addr.s_addr));
    } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO) {
      const auto info = control_value<in6_pktinfo>(c);
      std::memcpy(batch.local.bytes.data(), &info.ipi6_addr, sizeof info.ipi6_addr);
    }
  }
}

/// Leaves out the errors that concern one packet, such as a full buffer or too large a size.
std::error_code refusal(int error) {
  const bool lasting = error == ENETUNREACH || error == EHOSTUNREACH || error == ENETDOWN ||
                       error == EADDRNOTAVAIL || error == EAFNOSUPPORT || error == EACCES ||
                       error == EPERM;
  return lasting ? std::error_code(error, std::generic_category()) : std::error_code();
}

class SystemUdp final : public UdpSocket {
 public:
  SystemUdp(const asio::any_io_executor& executor, Endpoint local, bool shared, Receiver receiver)
      : socket_(executor, bind_socket(SOCK_DGRAM, local, shared)),
        local_(local),
        v6_(!local.address.is_v4()),
        receiver_(std::move(receiver)) {
    const int socket = socket_.get();
    set_option(socket, SOL_SOCKET, SO_RCVBUF, socket_buffer_bytes);
    set_option(socket, SOL_SOCKET, SO_SNDBUF, socket_buffer_bytes);
    set_option(socket, IPPROTO_UDP, UDP_GRO, 1);
    can_segment_ = set_option(socket, IPPROTO_UDP, UDP_SEGMENT, 0);
    // Never fragment and ignore ICMP: the path layer measures what passes.
    set_option(socket, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
    if (v6_) set_option(socket, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
    if (local_.address.is_unspecified()) {
      set_option(socket, v6_ ? IPPROTO_IPV6 : IPPROTO_IP, v6_ ? IPV6_RECVPKTINFO : IP_PKTINFO, 1);
    }
    socket_.when_readable([this] { receive(); });
  }

  Endpoint local() const override { return local_; }
  int descriptor() { return socket_.get(); }

  std::error_code send(const PacketBatch& batch) override {
    if (batch.bytes.size() <= batch.segment) return refusal(transmit(batch, batch.bytes, false));
    if (can_segment_) {
      const int error = transmit(batch, batch.bytes, true);
      if (error != EIO && error != EINVAL) return refusal(error);
    }
    bool singles_pass = true;
    batch.for_each([&](ByteSpan one) { singles_pass &= transmit(batch, one, false) == 0; });
    // Some drivers and tunnels accept the option and then fail each send. EINVAL may also mean a
    // lost address or too large a segment, but then single datagrams fail as well.
    if (singles_pass) can_segment_ = false;
    return {};
  }

 private:
  /// Returns `errno`, or 0.
  int transmit(const PacketBatch& batch, ByteSpan bytes, bool segmented) {
    const bool to_v4 = batch.remote.address.is_v4();
    if (!v6_ && !to_v4) return EAFNOSUPPORT;
    SocketAddress to(batch.remote, v6_);
    iovec vector{bytes.data(), bytes.size()};
    ControlBuffer control{};
    msghdr header{to.get(), to.size, &vector, 1, control.data(), 0, 0};
    if (segmented) {
      add_control(header, IPPROTO_UDP, UDP_SEGMENT, static_cast<std::uint16_t>(batch.segment));
    }
    if (batch.ttl != 0) {
      add_control(header, to_v4 ? IPPROTO_IP : IPPROTO_IPV6, to_v4 ? IP_TTL : IPV6_HOPLIMIT,
                  batch.ttl);
    }
    if (!batch.local.is_unspecified() && to_v4) {
      add_control(header, IPPROTO_IP, IP_PKTINFO, in_pktinfo{0, {htonl(batch.local.to_v4())}, {}});
    } else if (!batch.local.is_unspecified()) {
      in6_pktinfo info{};
      std::memcpy(&info.ipi6_addr, batch.local.bytes.data(), sizeof info.ipi6_addr);
      add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, info);
    }
    return sendmsg(socket_.get(), &header, 0) < 0 ? errno : 0;
  }

  void receive() {
    thread_local const auto area = std::make_unique_for_overwrite<ReceiveArea>();
    for (std::size_t i = 0; i < batches_per_read; ++i) {
      area->vectors[i] = {area->data[i].data(), area->data[i].size()};
      area->headers[i].msg_hdr = {area->sources[i].get(),
                                  sizeof(sockaddr_in6),
                                  &area->vectors[i],
                                  1,
                                  area->control[i].data(),
                                  area->control[i].size(),
                                  0};
    }
    const int result = recvmmsg(socket_.get(), area->headers.data(), batches_per_read, 0, nullptr);
    const auto count = static_cast<std::size_t>(std::max(result, 0));
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t size = area->headers[i].msg_len;
      area->batches[i] = {area->sources[i].endpoint(), {}, {area->data[i].data(), size}, size};
      read_controls(area->headers[i].msg_hdr, area->batches[i]);
    }
    socket_.when_readable([this] { receive(); });
    if (count > 0) {
      const Receiver receiver = receiver_;
      receiver({area->batches.data(), count});
    }
  }

  Descriptor socket_;
  Endpoint local_;
  bool v6_;
  bool can_segment_ = false;
  Receiver receiver_;
};

}  // namespace

std::unique_ptr<UdpSocket> open_system_udp(const asio::any_io_executor& executor, Endpoint local,
                                           UdpSocket::Receiver receiver) {
  return std::make_unique<SystemUdp>(executor, local, false, std::move(receiver));
}

std::unique_ptr<Resource> join_system_group(const asio::any_io_executor& executor,
                                            const Endpoint& group, UdpSocket::Receiver receiver) {
  try {
    auto socket = std::make_unique<SystemUdp>(executor, group, true, std::move(receiver));
    for (const Address& address : system_addresses()) {
      if (!address.is_v4() || address.scope() != Scope::local) continue;
      const ip_mreq request{{htonl(group.address.to_v4())}, {htonl(address.to_v4())}};
      setsockopt(socket->descriptor(), IPPROTO_IP, IP_ADD_MEMBERSHIP, &request, sizeof request);
    }
    return socket;
  } catch (const std::system_error&) {
    return nullptr;
  }
}

}  // namespace warren::detail
