#include "lib/services/pairing/rendezvous.hpp"

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr int code_period_bits = 23;
// November 2026, before there were codes.
constexpr std::int64_t first_code_period = 214;
// More than a year either way.
constexpr std::int64_t code_period_reach = 4;

}  // namespace

std::int64_t code_period(std::int64_t clock_seconds) {
  const std::int64_t period = clock_seconds >> code_period_bits;
  return period < first_code_period ? 0 : period;
}

std::vector<std::int64_t> other_code_periods(std::int64_t own) {
  const std::int64_t centre = own != 0 ? own : first_code_period + code_period_reach;
  std::vector<std::int64_t> periods;
  for (std::int64_t apart = 1; apart <= code_period_reach; ++apart) {
    if (centre - apart >= first_code_period) periods.push_back(centre - apart);
    periods.push_back(centre + apart);
    if (apart == 1) periods.push_back(own != 0 ? 0 : centre);
  }
  return periods;
}

Task<Rendezvous> Rendezvous::stretch(ServiceHost& host, PairingCode code, std::int64_t period) {
  const Key salt = derive("warren code salt", {host.self.network.key(), encode(period)});
  const auto key = std::make_shared<Key>();
  std::function<void()> work = [key, salt, slot = code.slot] {
    *key = detail::stretch(slot, salt);
  };
  co_await host.runtime->offload(std::move(work));
  co_return Rendezvous(*key);
}

std::string Rendezvous::service(const NodeId& maker) const {
  return "warren/pair/1/" +
         to_hex(derive("warren code service", {key_, maker.bytes()})).substr(0, 32);
}

}  // namespace warren::detail
