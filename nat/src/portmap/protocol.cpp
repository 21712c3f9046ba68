#include "nat/src/portmap/protocol.hpp"

namespace warren::detail {
namespace {

/// The test of RFC 6887, section 8.5, on how far each side's clock has moved.
bool epoch_keeps_pace(Duration router, Duration own) {
  return router >= -1s && own + 2s >= router - router / 16 && router + 2s >= own - own / 16;
}

}  // namespace

std::optional<MappingProtocol::Grant> LeaseProtocol::map(Time now) {
  const std::optional<Answer> udp = request(false, outside_, wanted_lifetime);
  if (!udp || udp->port == 0 || udp->lifetime == 0s) return std::nullopt;
  mapped_ = true;
  outside_ = udp->port;
  epoch_ = udp->epoch;
  epoch_read_ = now;
  const std::optional<Answer> tcp = request(true, outside_, wanted_lifetime);
  return Grant{outside_, std::min(udp->lifetime, wanted_lifetime), tcp && tcp->port == outside_};
}

MappingProtocol::Standing LeaseProtocol::check(Time now) {
  const std::optional<std::chrono::seconds> epoch = request_epoch();
  if (!epoch) return Standing::no_answer;
  if (!epoch_keeps_pace(*epoch - epoch_, now - epoch_read_)) return Standing::lost;
  epoch_ = *epoch;
  epoch_read_ = now;
  return Standing::held;
}

void LeaseProtocol::unmap() {
  if (!std::exchange(mapped_, false)) return;
  for (const bool tcp : {false, true}) request(tcp, 0, 0s);
}

}  // namespace warren::detail
