#include <algorithm>

#include <warren/lib/devices.hpp>
#include <warren/nat/canvass.hpp>

namespace warren::detail {
namespace {

/// Never a success, which would end the canvass before the other instances are tried.
Task<Outcome> identify(Courier& courier, NodeId id, Sighting way,
                       std::shared_ptr<Presence> presence) {
  presence->key = way.key;
  Courier::Letter letter(Subject::identify, {});
  const Courier::Answer answer = co_await courier.send(way, std::move(letter));
  if (!answer.authentic) co_return Outcome::failure;
  const Device device{id, ByteReader(bytes_of(answer.body)).integer<Instance>()};
  if (!answer.error && presence->devices.size() < HomeIndex::max_instances &&
      std::ranges::count(presence->devices, device) == 0)
    presence->devices.push_back(device);
  co_return Outcome::declined;
}

}  // namespace

void serve_identify(Courier& courier, const Self& self) {
  courier.serve(Subject::identify,
                [&courier, &self](const Courier::Arrival& arrival, std::string_view) {
                  courier.answer(arrival, text_of(encode(self.instance)));
                });
}

Task<Presence> find_devices(PeeringContext& context, NodeId id) {
  const bool entered = co_await context.membership.entered();
  const auto presence = std::make_shared<Presence>();
  Canvass plan;
  plan.suitable = [](const Sighting&) { return true; };
  plan.attempt = [&context, id, presence](const Sighting& way) {
    return identify(context.courier, id, way, presence);
  };
  co_await canvass(context.overlay, context.seeker.seek(id), plan);
  if (!entered && presence->devices.empty())
    throw std::system_error(Error::bootstrap_failed, context.membership.trouble());
  co_return *presence;
}

}  // namespace warren::detail
