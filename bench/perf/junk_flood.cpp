// Junk at a steady rate, from many addresses of the loopback network.
#include <netinet/in.h>
#include <sys/socket.h>

#include <cstring>
#include <thread>

#include <asio/io_context.hpp>
#include <asio/ip/udp.hpp>

#include "perf.hpp"
#include "transport/src/rpc/cookies.hpp"

namespace warren::perf {
namespace {

using asio::ip::udp;
using detail::ByteSpan;
using detail::Cookies;
using detail::Kind;
using detail::NetworkKey;
using detail::PublicKey;
using detail::Random;
using detail::RequestNonce;

constexpr std::uint32_t first_source = 0x7f100000;
constexpr std::uint64_t forged_sources = 100'000;
constexpr std::size_t junk_keys = 256;

void send_from(udp::socket& socket, std::uint32_t source, udp::endpoint to, ByteSpan packet) {
  in_pktinfo from{};
  from.ipi_spec_dst.s_addr = htonl(source);
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof from)> control{};
  const cmsghdr header{CMSG_LEN(sizeof from), IPPROTO_IP, IP_PKTINFO};
  std::memcpy(control.data(), &header, sizeof header);
  std::memcpy(control.data() + CMSG_LEN(0), &from, sizeof from);
  iovec bytes{packet.data(), packet.size()};
  const msghdr message{
      to.data(), static_cast<socklen_t>(to.size()), &bytes, 1, control.data(), control.size(), 0};
  if (sendmsg(socket.native_handle(), &message, 0) < 0 && errno != EAGAIN)
    throw std::system_error(errno, std::generic_category(), "sendmsg");
}

/// Sound and with their proof of work, so that only a key agreement shows the junk for what it is.
std::vector<PublicKey> admissible_keys(const NetworkKey& network, Random& random) {
  std::vector<PublicKey> keys;
  while (keys.size() < junk_keys) {
    const PublicKey key = detail::KeyPair(random.array<Identity::Seed>()).public_key();
    if (network.admit(key)) keys.push_back(key);
  }
  return keys;
}

}  // namespace

/// With `cookies`, each address shows the cookie that it was given. Every other packet then still
/// comes from a forged address, so that both budgets are spent.
void flood_from_many(const Settings& settings) {
  const NetworkKey network(settings.node_options().network);
  const detail::Mask mask(network.key());
  Random random(detail::Key{});
  const std::vector<PublicKey> keys = admissible_keys(network, random);
  asio::io_context io;
  udp::socket socket(io, udp::v4());
  if (setsockopt(socket.native_handle(), SOL_SOCKET, SO_BINDTODEVICE, "lo", 2) != 0)
    throw std::system_error(errno, std::generic_category(), "binding to the loopback device");
  socket.non_blocking(true);
  const udp::endpoint to(asio::ip::address_v4::loopback(),
                         static_cast<std::uint16_t>(settings.number("port")));
  std::vector<std::uint64_t> cookies(static_cast<std::size_t>(settings.number("addresses")));
  const bool shows_cookies = settings.number("cookies") != 0;
  const double rate = settings.number("rate");
  const double seconds = settings.number("seconds");

  std::uint64_t sent = 0;
  for (const Clock::time_point start = Clock::now(); seconds_since(start) < seconds;) {
    const double due = rate * seconds_since(start);
    for (int burst = 0; burst < 1000 && static_cast<double>(sent) < due; ++burst, ++sent) {
      const bool forged = shows_cookies && sent % 2 == 1;
      const std::uint64_t source = forged ? cookies.size() + random.below(forged_sources)
                                          : (shows_cookies ? sent / 2 : sent) % cookies.size();
      auto junk = random.array<std::array<std::uint8_t, 200>>();
      detail::store(junk.data(), Kind::control);
      std::ranges::copy(keys[random.below(keys.size())], junk.begin() + 1);
      RequestNonce{forged ? 0 : cookies[source], source}.write(
          ByteSpan(junk).subspan(1 + sizeof(PublicKey)));
      mask.apply(junk);
      send_from(socket, first_source + static_cast<std::uint32_t>(source), to, junk);
    }
    Cookies::Reply buffer;
    for (std::error_code none_left; shows_cookies && !none_left;) {
      const ByteSpan reply(buffer.data(), socket.receive(asio::buffer(buffer), 0, none_left));
      if (!mask.remove(reply) || detail::kind_of(reply) != Kind::cookie) continue;
      const RequestNonce given = Cookies::read_reply(reply);
      if (given.call < cookies.size()) cookies[given.call] = given.cookie;
    }
    std::this_thread::sleep_for(1ms);
  }
  print(Json::object({{"count", sent}}));
}

}  // namespace warren::perf
