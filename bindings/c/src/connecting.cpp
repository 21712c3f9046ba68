// The ways to get a stream: by a service's name, and by a pairing code.
#include <warren/pairing.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"
#include "bindings/c/src/held_stream.hpp"

namespace warren::c {
namespace {

Task make_invitation(Call& call, Node& node, std::chrono::seconds lifetime, warren_code* code) {
  pairing::Invitation invitation = co_await pairing::invite(node, lifetime);
  const std::string text = invitation.code();
  call.hand_out(std::move(invitation));
  copy_text(text, code->text);
}

template <class Source>
int accept_stream(const std::shared_ptr<Held<Source>>& held, warren_handle* stream,
                  const warren_wait* wait) {
  return call_on(held, wait, stream,
                 [=](Call& call) { return call.hand_out(held->value.accept()); });
}

}  // namespace

extern "C" int warren_listen(warren_handle node, const char* service, warren_handle* listener) {
  return guarded([&] {
    cleared(listener, "listener");
    const std::string name = text_argument(service, "service");
    const auto held = find_node(node);
    return call_on(held, nullptr, listener,
                   [=](Call& call) { call.hand_out(held->value.listen(name)); });
  });
}

extern "C" int warren_accept(warren_handle listener, warren_handle* stream,
                             const warren_wait* wait) {
  return guarded([&] {
    cleared(stream, "stream");
    if (const auto held = find_if<Held<pairing::Invitation>>(listener))
      return accept_stream(held, stream, wait);
    return accept_stream(find_as<Held<Listener>>(listener, "a listener or an invitation"), stream,
                         wait);
  });
}

extern "C" int warren_connect(warren_handle node, const char* peer, const char* service,
                              warren_handle* stream, const warren_wait* wait) {
  return guarded([&] {
    cleared(stream, "stream");
    const auto held = find_node(node);
    const NodeId id = id_argument(peer, "peer");
    const std::string name = text_argument(service, "service");
    return call_on(held, wait, stream,
                   [=](Call& call) { return call.hand_out(held->value.connect(id, name)); });
  });
}

extern "C" int warren_invite(warren_handle node, uint64_t lifetime_s, warren_code* code,
                             warren_handle* invitation, const warren_wait* wait) {
  return guarded([&] {
    cleared(invitation, "invitation");
    cleared(code, "code");
    const auto held = find_node(node);
    const std::chrono::seconds lifetime = seconds_of(lifetime_s, pairing::default_lifetime);
    return call_on(held, wait, invitation,
                   [=](Call& call) { return make_invitation(call, held->value, lifetime, code); });
  });
}

extern "C" int warren_redeem(warren_handle node, const char* code, warren_handle* stream,
                             const warren_wait* wait) {
  return guarded([&] {
    cleared(stream, "stream");
    const auto held = find_node(node);
    const std::string text = text_argument(code, "code");
    return call_on(held, wait, stream,
                   [=](Call& call) { return call.hand_out(pairing::redeem(held->value, text)); });
  });
}

}  // namespace warren::c
