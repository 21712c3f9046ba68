#include "transport/src/runtime/address.hpp"

#include <algorithm>
#include <charconv>

#include <warren/error.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

[[noreturn]] void reject_address(std::string_view text, const char* reason) {
  throw std::system_error(Error::invalid_address, "\"" + printable(text) + "\" " + reason);
}

Scope v4_scope(std::uint32_t address) {
  const auto within = [address](std::uint32_t prefix, int bits) {
    return (address ^ prefix) >> (32 - bits) == 0;
  };
  if (within(0, 8) || within(0xe0000000, 3)) return Scope::invalid;
  if (within(0x7f000000, 8)) return Scope::loopback;
  const bool local = within(0x0a000000, 8) || within(0xac100000, 12) || within(0xc0a80000, 16) ||
                     within(0xa9fe0000, 16) || within(0x64400000, 10);
  return local ? Scope::local : Scope::global;
}

}  // namespace

Address Address::v4(std::uint32_t host_order) {
  Address address;
  address.bytes[10] = address.bytes[11] = 0xff;
  store(address.bytes.data() + v4_offset, __builtin_bswap32(host_order));
  return address;
}

Address Address::alias(std::uint64_t number) {
  Address address{{1}};
  store(address.bytes.data() + 8, number);
  return address;
}

std::uint32_t Address::to_v4() const {
  return __builtin_bswap32(load<std::uint32_t>(bytes.data() + v4_offset));
}

Scope Address::scope() const {
  if (is_v4()) return v4_scope(to_v4());
  if (*this == Address{{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}}) return Scope::loopback;
  if (bytes[0] == 0xff || load<std::uint32_t>(bytes.data()) == 0) return Scope::invalid;
  const bool local = (bytes[0] & 0xfe) == 0xfc || (bytes[0] == 0xfe && (bytes[1] & 0x80) != 0);
  return local ? Scope::local : Scope::global;
}

Address Address::host() const {
  Address prefix = *this;
  if (!is_v4()) std::fill(prefix.bytes.begin() + 8, prefix.bytes.end(), 0);
  return prefix;
}

Address Address::subnet() const {
  Address prefix = *this;
  std::fill(prefix.bytes.begin() + (is_v4() ? 15 : 6), prefix.bytes.end(), 0);
  return prefix;
}

Prefix Prefix::parse(std::string_view text) {
  text = trim(text);
  const std::size_t slash = std::min(text.find('/'), text.size());
  const auto address = Address::parse(text.substr(0, slash));
  const std::string_view length = text.substr(std::min(slash + 1, text.size()));
  int bits = 0;
  const auto [stop, error] = std::from_chars(length.data(), length.data() + length.size(), bits);
  const int offset = address && address->is_v4() ? 96 : 0;
  if (!address || error != std::errc{} || stop != length.data() + length.size() || bits < 1 ||
      bits > 128 - offset) {
    reject_address(text, "is not of the form ADDRESS/BITS, as in 10.9.0.1/24");
  }
  return {*address, bits + offset};
}

bool Prefix::contains(const Address& other) const {
  const auto whole = static_cast<std::size_t>(bits / 8);
  return address.is_v4() == other.is_v4() &&
         std::equal(address.bytes.begin(), address.bytes.begin() + whole, other.bytes.begin()) &&
         (bits % 8 == 0 || (address.bytes[whole] ^ other.bytes[whole]) >> (8 - bits % 8) == 0);
}

std::string Prefix::to_string() const {
  return address.to_string() + "/" + std::to_string(written_bits());
}

Endpoint Endpoint::decode(std::string_view bytes) {
  if (bytes.size() != 6 && bytes.size() != 18) return {};
  const std::size_t length = bytes.size() - 2;
  Endpoint endpoint{Address::v4(0), load<std::uint16_t>(bytes_of(bytes).data() + length)};
  std::memcpy(endpoint.address.bytes.data() + 16 - length, bytes.data(), length);
  return endpoint;
}

std::string Endpoint::encode() const {
  std::string bytes =
      field_of(ByteView(address.bytes).subspan(address.is_v4() ? Address::v4_offset : 0));
  return bytes.append(text_of(detail::encode(port)));
}

std::string Endpoint::to_string() const {
  const std::string host = address.to_string();
  return (address.is_v4() ? host : "[" + host + "]") + ":" + std::to_string(port);
}

HostAndPort split_host_and_port(std::string_view text) {
  text = trim(text);
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || colon == 0 || text.ends_with(']') ||
      text.find('/') != std::string_view::npos) {
    reject_address(text, "is not of the form HOST:PORT");
  }
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    reject_address(text, "needs brackets around the IPv6 address, as in [::1]:4870");
  }
  std::uint16_t port = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, port);
  if (error != std::errc{} || stop != end) reject_address(text, "needs a port of 0 to 65535");
  return {std::string(host), port};
}

Endpoint parse_endpoint(std::string_view text) {
  const HostAndPort parts = split_host_and_port(text);
  const auto address = Address::parse(parts.host == "localhost" ? "127.0.0.1" : parts.host);
  if (!address) reject_address(text, "needs a numeric IP address");
  return {*address, parts.port};
}

}  // namespace warren::detail
