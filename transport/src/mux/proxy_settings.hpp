// A proxy's URL, and the hosts that are exempt from it.
#pragma once

#include <vector>

#include "transport/src/runtime/address.hpp"

namespace warren::detail {

struct ProxySettings {
  enum class Protocol : std::uint8_t { http, socks5 };

  /// Reads `[SCHEME://][USER[:PASSWORD]@]HOST[:PORT]`, as curl does. Throws
  /// `Error::invalid_address`, with words that never repeat the password.
  static ProxySettings parse(std::string_view url, std::vector<std::string> exempt = {});
  /// Whether an entry of `exempt` covers the host, which is a name or a numeric address.
  bool exempts(const HostAndPort& target) const;

  Protocol protocol = Protocol::http;
  HostAndPort server;
  std::string user;
  std::string password;
  /// As in `no_proxy`: `*`, domains, addresses and prefixes, and the first three with a port.
  std::vector<std::string> exempt;
};

/// `HOST:PORT`, with brackets around an IPv6 address.
std::string authority_of(const HostAndPort& target);
/// Whether it could be a name or a numeric address, and so is safe to put into a request.
bool is_host_text(std::string_view host);

}  // namespace warren::detail
