// Makes TCP connections through a proxy.
#pragma once

#include <map>

#include "transport/src/mux/name_resolver.hpp"
#include "transport/src/mux/proxy_settings.hpp"
#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// It must outlive its connections.
class ProxyClient {
 public:
  static constexpr std::size_t max_aliases = 64;

  ProxyClient(Runtime& runtime, ProxySettings settings, NameResolver resolver);

  /// Whether the proxy is for connections to there.
  bool serves(const Endpoint& remote) const;
  /// An address that stands for a host which the proxy is to resolve, since behind a proxy there is
  /// often no name server. None if the host is exempt.
  std::optional<Address> alias_for(const HostAndPort& target);
  /// Where the next connection goes. Empty until the proxy's own name is resolved, which this
  /// starts.
  Endpoint server();
  /// Bytes may be sent at once. Throws `std::system_error`.
  std::unique_ptr<TcpConnection> connect(const Endpoint& proxy, const Endpoint& remote);

  /// Why the last connection failed, or empty if it did not.
  const std::string& trouble() const { return trouble_; }

 private:
  class Connection;

  HostAndPort target_of(const Endpoint& remote) const;
  void note_trouble(const std::string& words);
  void note_unreachable(const Endpoint& proxy);

  Runtime& runtime_;
  ProxySettings settings_;
  NameResolver resolver_;
  /// The one to try is the first.
  std::vector<Address> addresses_;
  Time resolve_at_{};
  std::map<Address, std::string> aliases_;
  std::string trouble_;
};

}  // namespace warren::detail
