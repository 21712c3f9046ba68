#include "fingerprint.hpp"

namespace warren::cli {
namespace {

std::string six_digits(const detail::Key& hash) {
  constexpr std::uint64_t million = 1'000'000;
  const std::string padded =
      std::to_string(million + detail::load<std::uint64_t>(hash.data()) % million);
  return padded.substr(1, 3) + "-" + padded.substr(4);
}

}  // namespace

std::string fingerprint_of(const Network& network) {
  const detail::Key salt =
      detail::derive("warren network fingerprint", {detail::bytes_of(network.name)});
  // The network's key is a quick hash of the secret, so nothing shown may come straight from it.
  return six_digits(
      network.secret.empty() ? salt : detail::stretch(detail::bytes_of(network.secret), salt));
}

std::string fingerprint_of(const detail::CommunityKeys& community) {
  return six_digits(detail::derive("warren community fingerprint", {community.secret}));
}

asio::awaitable<Diagnosis> diagnose_or_show_fingerprint(Invocation& invocation, Node& node) {
  try {
    co_return co_await node.diagnose();
  } catch (const std::system_error& error) {
    if (!detail::is_aborted(error)) {
      invocation.output.note("This network's fingerprint is " +
                             fingerprint_of(invocation.settings.node.network) +
                             ". `warren doctor` must show the same on its other nodes.");
    }
    throw;
  }
}

}  // namespace warren::cli
