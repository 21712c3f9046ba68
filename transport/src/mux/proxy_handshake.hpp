// The client's side of HTTP CONNECT (RFC 9110) and of SOCKS5 (RFC 1928 and RFC 1929).
#pragma once

#include "transport/src/mux/proxy_settings.hpp"

namespace warren::detail {

/// Does no I/O: its owner passes bytes in and out until it has ended.
class ProxyHandshake {
 public:
  static constexpr std::size_t max_answer_size = 16 << 10;

  ProxyHandshake(const ProxySettings& settings, HostAndPort target);

  /// What is to be sent to the proxy now.
  std::string take_output() { return std::exchange(output_, {}); }
  void receive(std::string_view bytes);
  bool connected() const { return stage_ == Stage::connected; }
  /// What came from the target behind the proxy's last answer.
  std::string take_rest() { return std::exchange(input_, {}); }
  /// Empty unless it has failed. The words follow the proxy's name.
  const std::string& failure() const { return failure_; }

 private:
  enum class Stage : std::uint8_t { http_status, method, login, socks_reply, connected };

  /// Each returns how many bytes it has used, or 0 if it needs more or has failed.
  std::size_t read_http_status();
  std::size_t read_method_or_login();
  std::size_t read_socks_reply();
  void request_socks_connect();

  const ProxySettings& settings_;
  HostAndPort target_;
  Stage stage_ = Stage::http_status;
  std::string input_;
  std::string output_;
  std::string failure_;
};

}  // namespace warren::detail
