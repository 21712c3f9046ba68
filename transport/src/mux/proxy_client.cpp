#include "transport/src/mux/proxy_client.hpp"

#include <algorithm>

#include "transport/src/mux/proxy_handshake.hpp"

namespace warren::detail {
namespace {

constexpr Duration proxy_resolve_pause = 5s;

}  // namespace

class ProxyClient::Connection final : public TcpConnection {
 public:
  Connection(ProxyClient& client, const Endpoint& proxy, const Endpoint& remote)
      : client_(client),
        proxy_(proxy),
        handshake_(client.settings_, client.target_of(remote)),
        socket_(client.runtime_.connect_tcp({}, proxy)) {}

  void start(Receiver receiver) override {
    receiver_ = std::move(receiver);
    socket_->start([this](ByteView bytes) { receive(bytes); });
    socket_->send(bytes_of(handshake_.take_output()));
  }

  void send(ByteView bytes) override {
    if (handshake_.connected()) {
      socket_->send(bytes);
    } else {
      early_.insert(early_.end(), bytes.begin(), bytes.end());
    }
  }

  std::size_t backlog() const override { return early_.size() + socket_->backlog(); }
  std::uint16_t local_port() const override { return socket_->local_port(); }

 private:
  void receive(ByteView bytes) {
    // It may destroy this.
    const Receiver receiver = receiver_;
    if (handshake_.connected() || bytes.empty()) {
      if (!handshake_.connected()) client_.note_unreachable(proxy_);
      receiver(bytes);
      return;
    }
    handshake_.receive(text_of(bytes));
    if (!handshake_.failure().empty()) {
      client_.note_trouble(handshake_.failure());
      receiver({});
    } else if (handshake_.connected()) {
      client_.trouble_.clear();
      socket_->send(std::exchange(early_, {}));
      if (const std::string rest = handshake_.take_rest(); !rest.empty()) receiver(bytes_of(rest));
    } else if (const std::string output = handshake_.take_output(); !output.empty()) {
      socket_->send(bytes_of(output));
    }
  }

  ProxyClient& client_;
  Endpoint proxy_;
  ProxyHandshake handshake_;
  std::unique_ptr<TcpConnection> socket_;
  Receiver receiver_;
  Bytes early_;
};

ProxyClient::ProxyClient(Runtime& runtime, ProxySettings settings, NameResolver resolver)
    : runtime_(runtime), settings_(std::move(settings)), resolver_(std::move(resolver)) {
  if (const auto numeric = Address::parse(settings_.server.host)) {
    addresses_ = {*numeric};
    resolver_ = nullptr;
  }
}

bool ProxyClient::serves(const Endpoint& remote) const {
  if (remote.address.is_alias()) return aliases_.contains(remote.address);
  return remote.address.scope() >= Scope::local && !settings_.exempts(target_of(remote));
}

std::optional<Address> ProxyClient::alias_for(const HostAndPort& target) {
  if (!is_host_text(target.host) || target.host == "localhost" || settings_.exempts(target))
    return std::nullopt;
  const Key digest = derive("warren proxy alias", {bytes_of(target.host)});
  const Address alias = Address::alias(load<std::uint64_t>(digest.data()));
  if (aliases_.size() < max_aliases) aliases_[alias] = target.host;
  return aliases_.contains(alias) ? std::optional(alias) : std::nullopt;
}

Endpoint ProxyClient::server() {
  if (resolver_ && runtime_.now() >= resolve_at_) {
    resolve_at_ = never;
    resolver_(settings_.server.host, [this](std::vector<Address> found) {
      if (found.empty()) {
        resolve_at_ = runtime_.now() + proxy_resolve_pause;
        note_trouble("has a name that does not resolve");
        return;
      }
      // A proxy on this host or its LAN most often listens on IPv4 alone.
      std::ranges::stable_partition(found, &Address::is_v4);
      addresses_ = std::move(found);
    });
  }
  return addresses_.empty() ? Endpoint{} : Endpoint{addresses_.front(), settings_.server.port};
}

std::unique_ptr<TcpConnection> ProxyClient::connect(const Endpoint& proxy, const Endpoint& remote) {
  return std::make_unique<Connection>(*this, proxy, remote);
}

HostAndPort ProxyClient::target_of(const Endpoint& remote) const {
  const auto alias = aliases_.find(remote.address);
  return {alias != aliases_.end() ? alias->second : remote.address.to_string(), remote.port};
}

void ProxyClient::note_trouble(const std::string& words) {
  const bool first = trouble_.empty();
  trouble_ = "the proxy " + authority_of(settings_.server) + " " + words;
  if (first) runtime_.monitor.say(LogLevel::info, trouble_);
}

void ProxyClient::note_unreachable(const Endpoint& proxy) {
  note_trouble("takes no connection");
  if (addresses_.front() == proxy.address) std::ranges::rotate(addresses_, addresses_.begin() + 1);
  resolve_at_ = std::min(resolve_at_, runtime_.now() + proxy_resolve_pause);
}

}  // namespace warren::detail
