#include "transport/src/mux/proxy_handshake.hpp"

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr char socks_version = 5;
constexpr char socks_no_login = 0;
constexpr char socks_password_login = 2;
constexpr char socks_login_version = 1;
constexpr char socks_connect = 1;
constexpr char socks_ipv4 = 1;
constexpr char socks_name = 3;
constexpr char socks_ipv6 = 4;
constexpr std::array socks_failures = {"general failure",       "not allowed by its rules",
                                       "network unreachable",   "host unreachable",
                                       "connection refused",    "time expired",
                                       "command not supported", "address type not supported"};

std::string counted(const std::string& text) { return static_cast<char>(text.size()) + text; }

}  // namespace

ProxyHandshake::ProxyHandshake(const ProxySettings& settings, HostAndPort target)
    : settings_(settings), target_(std::move(target)) {
  if (settings.protocol == ProxySettings::Protocol::socks5) {
    stage_ = Stage::method;
    std::string methods(1, socks_no_login);
    if (!settings.user.empty()) methods += socks_password_login;
    output_ = socks_version + counted(methods);
    return;
  }
  const std::string authority = authority_of(target_);
  output_ = "CONNECT " + authority + " HTTP/1.1\r\nHost: " + authority + "\r\n";
  if (!settings.user.empty()) {
    const std::string login = settings.user + ":" + settings.password;
    output_ += "Proxy-Authorization: Basic " + to_base64(bytes_of(login)) + "\r\n";
  }
  output_ += "\r\n";
}

void ProxyHandshake::receive(std::string_view bytes) {
  input_ += bytes;
  while (!connected() && failure_.empty()) {
    const std::size_t used = stage_ == Stage::http_status   ? read_http_status()
                             : stage_ == Stage::socks_reply ? read_socks_reply()
                                                            : read_method_or_login();
    if (used == 0) break;
    input_.erase(0, used);
  }
  if (!connected() && failure_.empty() && input_.size() > max_answer_size)
    failure_ = "sends an answer without end";
}

std::size_t ProxyHandshake::read_http_status() {
  constexpr std::string_view version = "HTTP/1.";
  constexpr std::size_t status_offset = version.size() + 2;
  constexpr std::size_t max_status_shown = 80;
  if (!version.starts_with(std::string_view(input_).substr(0, version.size()))) {
    failure_ = "does not speak HTTP";
    return 0;
  }
  const std::size_t crlf = input_.find("\n\r\n");
  const std::size_t end = std::min(crlf, input_.find("\n\n"));
  if (end == std::string::npos) return 0;
  const std::string_view line = std::string_view(input_).substr(0, input_.find('\n'));
  const std::string_view status = trim(line.substr(std::min(status_offset, line.size())));
  if (!status.starts_with('2')) {
    failure_ = "answers \"" + printable(status.substr(0, max_status_shown)) + "\" for " +
               authority_of(target_);
    return 0;
  }
  stage_ = Stage::connected;
  return end + (end == crlf ? 3 : 2);
}

std::size_t ProxyHandshake::read_method_or_login() {
  if (input_.size() < 2) return 0;
  if (stage_ == Stage::method && input_[0] != socks_version) {
    failure_ = "does not speak SOCKS5";
  } else if (input_[1] == 0) {
    request_socks_connect();
  } else if (stage_ == Stage::login) {
    failure_ = "refuses the user and password";
  } else if (input_[1] == socks_password_login && !settings_.user.empty()) {
    stage_ = Stage::login;
    output_ += socks_login_version + counted(settings_.user) + counted(settings_.password);
  } else {
    failure_ = "wants a login that its URL does not give";
  }
  return 2;
}

void ProxyHandshake::request_socks_connect() {
  stage_ = Stage::socks_reply;
  output_ += {socks_version, socks_connect, 0};
  if (const std::optional<Address> address = Address::parse(target_.host)) {
    output_ += address->is_v4() ? socks_ipv4 : socks_ipv6;
    output_ += text_of(ByteView(address->bytes).last(address->is_v4() ? 4 : 16));
  } else {
    output_ += socks_name + counted(target_.host);
  }
  output_ += {static_cast<char>(target_.port >> 8), static_cast<char>(target_.port)};
}

std::size_t ProxyHandshake::read_socks_reply() {
  if (input_.size() < 5) return 0;
  const ByteView reply = bytes_of(input_);
  if (const std::size_t code = reply[1]; code != 0) {
    failure_ = "cannot connect to " + authority_of(target_) + ": " +
               socks_failures[code <= socks_failures.size() ? code - 1 : 0];
    return 0;
  }
  const std::size_t address_size = reply[3] == socks_ipv4   ? 4
                                   : reply[3] == socks_ipv6 ? 16
                                                            : 1 + reply[4];
  const std::size_t size = 4 + address_size + 2;
  if (reply.size() < size) return 0;
  stage_ = Stage::connected;
  return size;
}

}  // namespace warren::detail
