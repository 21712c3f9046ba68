#include "transport/src/mux/proxy_settings.hpp"

#include <algorithm>
#include <cctype>

#include <warren/error.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

// What SOCKS5 has room for, in a name, a user or a password.
constexpr std::size_t max_proxy_field = 255;
constexpr std::uint16_t default_proxy_port = 1080;

[[noreturn]] void reject_proxy(const std::string& reason) {
  throw std::system_error(Error::invalid_address, "the proxy's URL " + reason);
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower)
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  return lower;
}

std::string percent_decoded(std::string_view text) {
  std::string plain;
  for (std::size_t at = 0; at < text.size(); ++at) {
    std::array<std::uint8_t, 1> byte{};
    const bool escaped = text[at] == '%' && from_hex(lower_case(text.substr(at + 1, 2)), byte);
    plain += escaped ? static_cast<char>(byte[0]) : text[at];
    if (escaped) at += 2;
  }
  return plain;
}

/// The port may be left out, and then the brackets of an IPv6 address too. None if malformed.
std::optional<HostAndPort> split_optional_port(const std::string& text, std::uint16_t otherwise) {
  if (Address::parse(text)) return HostAndPort{text, otherwise};
  const bool has_port = text.find(':') != std::string::npos && !text.ends_with(']');
  try {
    return split_host_and_port(has_port ? text : text + ":" + std::to_string(otherwise));
  } catch (const std::system_error&) {
    return std::nullopt;
  }
}

bool exemption_covers(const std::string& entry, const HostAndPort& target) {
  const std::optional<Address> address = Address::parse(target.host);
  if (entry.find('/') != std::string::npos) {
    try {
      return address && (entry.ends_with("/0") || Prefix::parse(entry).contains(*address));
    } catch (const std::system_error&) {
      return false;
    }
  }
  const std::optional<HostAndPort> named = split_optional_port(entry, target.port);
  if (!named || named->port != target.port) return false;
  if (named->host == "*") return true;
  if (address) return Address::parse(named->host) == address;
  const std::string domain =
      named->host.substr(std::min(named->host.find_first_not_of("*."), named->host.size()));
  return ("." + lower_case(target.host)).ends_with("." + domain);
}

}  // namespace

ProxySettings ProxySettings::parse(std::string_view url, std::vector<std::string> exempt) {
  ProxySettings settings;
  settings.exempt = std::move(exempt);
  for (std::string& entry : settings.exempt) entry = lower_case(trim(entry));
  url = trim(url);
  if (const std::size_t end = url.find("://"); end != std::string_view::npos) {
    const std::string scheme = lower_case(url.substr(0, end));
    if (scheme == "socks5" || scheme == "socks5h" || scheme == "socks") {
      settings.protocol = Protocol::socks5;
    } else if (scheme != "http") {
      reject_proxy("must begin with http:// or socks5://");
    }
    url.remove_prefix(end + 3);
  }
  if (const std::size_t at = url.rfind('@'); at != std::string_view::npos) {
    const std::size_t colon = std::min(url.find(':'), at);
    settings.user = percent_decoded(url.substr(0, colon));
    if (colon < at) settings.password = percent_decoded(url.substr(colon + 1, at - colon - 1));
    url.remove_prefix(at + 1);
  }
  if (std::max(settings.user.size(), settings.password.size()) > max_proxy_field)
    reject_proxy("has a user or a password of more than 255 bytes");
  const auto server =
      split_optional_port(std::string(url.substr(0, url.find('/'))), default_proxy_port);
  if (!server || server->port == 0 || !is_host_text(server->host))
    reject_proxy("is not of the form http://[USER:PASSWORD@]HOST:PORT");
  settings.server = *server;
  return settings;
}

bool ProxySettings::exempts(const HostAndPort& target) const {
  return std::ranges::any_of(
      exempt, [&](const std::string& entry) { return exemption_covers(entry, target); });
}

std::string authority_of(const HostAndPort& target) {
  const bool v6 = target.host.find(':') != std::string::npos;
  return (v6 ? "[" + target.host + "]" : target.host) + ":" + std::to_string(target.port);
}

bool is_host_text(std::string_view host) {
  return !host.empty() && host.size() <= max_proxy_field &&
         std::ranges::all_of(host, [](unsigned char letter) {
           return std::isalnum(letter) != 0 || letter == '.' || letter == '-' || letter == '_' ||
                  letter == ':';
         });
}

}  // namespace warren::detail
