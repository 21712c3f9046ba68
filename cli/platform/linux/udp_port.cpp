#include "cli/platform/udp_port.hpp"

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <bit>
#include <cstring>

namespace warren::cli {
namespace {

using asio::ip::address_v4;
using asio::ip::address_v6;

/// One datagram, its peer, and room for its local address.
class UdpMessage {
 public:
  UdpMessage(asio::ip::udp::endpoint& peer, std::size_t peer_size, std::span<char> data)
      : part_{data.data(), data.size()} {
    header_.msg_name = peer.data();
    header_.msg_namelen = static_cast<socklen_t>(peer_size);
    header_.msg_iov = &part_;
    header_.msg_iovlen = 1;
    header_.msg_control = control_.data();
    header_.msg_controllen = control_.size();
  }
  UdpMessage(const UdpMessage&) = delete;
  UdpMessage& operator=(const UdpMessage&) = delete;
  ~UdpMessage() = default;

  msghdr* header() { return &header_; }

  template <class Info>
  std::optional<Info> find(int level, int type) {
    for (cmsghdr* one = CMSG_FIRSTHDR(&header_); one != nullptr; one = CMSG_NXTHDR(&header_, one)) {
      if (one->cmsg_level != level || one->cmsg_type != type) continue;
      Info info{};
      std::memcpy(&info, CMSG_DATA(one), sizeof(info));
      return info;
    }
    return std::nullopt;
  }

  template <class Info>
  void set(int level, int type, const Info& info) {
    cmsghdr one{};
    one.cmsg_len = CMSG_LEN(sizeof(info));
    one.cmsg_level = level;
    one.cmsg_type = type;
    std::memcpy(control_.data(), &one, sizeof(one));
    std::memcpy(control_.data() + CMSG_LEN(0), &info, sizeof(info));
    header_.msg_controllen = CMSG_SPACE(sizeof(info));
  }

 private:
  static constexpr std::size_t control_size =
      CMSG_SPACE(sizeof(in_pktinfo)) + CMSG_SPACE(sizeof(in6_pktinfo));

  iovec part_;
  alignas(cmsghdr) std::array<char, control_size> control_{};
  msghdr header_{};
};

}  // namespace

UdpPort::UdpPort(const asio::any_io_executor& executor, const asio::ip::udp::endpoint& local)
    : socket_(executor, local.protocol()) {
  const int on = 1;
  // An IPv6 socket takes IPv4 too, and only this form tells what to answer a broadcast from.
  setsockopt(socket_.native_handle(), IPPROTO_IP, IP_PKTINFO, &on, sizeof(on));
  if (local.address().is_v6())
    setsockopt(socket_.native_handle(), IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof(on));
  socket_.bind(local);
}

std::optional<UdpPort::Received> UdpPort::receive(std::span<char> buffer) {
  UdpClient client;
  UdpMessage message(client.endpoint, client.endpoint.capacity(), buffer);
  const ssize_t size = recvmsg(socket_.native_handle(), message.header(), MSG_DONTWAIT);
  if (size < 0) return std::nullopt;
  if (const auto v4 = message.find<in_pktinfo>(IPPROTO_IP, IP_PKTINFO)) {
    client.called = address_v4(std::bit_cast<address_v4::bytes_type>(v4->ipi_spec_dst));
  } else if (const auto v6 = message.find<in6_pktinfo>(IPPROTO_IPV6, IPV6_PKTINFO)) {
    const address_v6 called(std::bit_cast<address_v6::bytes_type>(v6->ipi6_addr), v6->ipi6_ifindex);
    client.called = called.is_multicast() ? address_v6() : called;
  }
  return Received{client, {buffer.data(), static_cast<std::size_t>(size)}};
}

void UdpPort::send(const UdpClient& client, std::string_view data) {
  asio::ip::udp::endpoint to = client.endpoint;
  UdpMessage message(to, to.size(), {const_cast<char*>(data.data()), data.size()});
  if (client.called.is_v4()) {
    in_pktinfo info{};
    info.ipi_spec_dst = std::bit_cast<in_addr>(client.called.to_v4().to_bytes());
    message.set(IPPROTO_IP, IP_PKTINFO, info);
  } else {
    const address_v6 called = client.called.to_v6();
    in6_pktinfo info{};
    info.ipi6_addr = std::bit_cast<in6_addr>(called.to_bytes());
    if (called.is_link_local()) info.ipi6_ifindex = called.scope_id();
    message.set(IPPROTO_IPV6, IPV6_PKTINFO, info);
  }
  sendmsg(socket_.native_handle(), message.header(), MSG_DONTWAIT);
}

}  // namespace warren::cli
