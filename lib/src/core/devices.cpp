#include "lib/src/core/devices.hpp"

#include <algorithm>

#include "nat/src/connection/candidate_race.hpp"

namespace warren::detail {
namespace {

/// Never a success, which would end the race before the other instances are tried.
Task<Outcome> identify(Signaling& signaling, NodeId id, PeerCandidate way,
                       std::shared_ptr<Presence> presence) {
  presence->key = way.key;
  SignalMessage signal(Subject::identify, {});
  const SignalReply answer = co_await signaling.send(way, std::move(signal));
  if (!answer.authentic) co_return Outcome::failure;
  const Device device{id, ByteReader(bytes_of(answer.body)).integer<Instance>()};
  if (!answer.error && presence->devices.size() < HomeIndex::max_instances &&
      std::ranges::count(presence->devices, device) == 0)
    presence->devices.push_back(device);
  co_return Outcome::declined;
}

}  // namespace

void serve_identify(Signaling& signaling, const Self& self) {
  signaling.serve(Subject::identify,
                  [&signaling, &self](const IncomingSignal& arrival, std::string_view) {
                    signaling.answer(arrival, text_of(encode(self.instance)));
                  });
}

Task<Presence> find_devices(ConnectionContext& context, NodeId id) {
  const bool entered = co_await context.network.entered();
  const auto presence = std::make_shared<Presence>();
  CandidateRace plan;
  plan.suitable = [](const PeerCandidate&) { return true; };
  plan.attempt = [&context, id, presence](const PeerCandidate& way) {
    return identify(context.signaling, id, way, presence);
  };
  co_await race_candidates(context.network, context.network.resolve(id), plan);
  if (!entered && presence->devices.empty())
    throw std::system_error(Error::bootstrap_failed, context.network.trouble());
  co_return *presence;
}

}  // namespace warren::detail
