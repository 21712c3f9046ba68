// A node that talks only to friends, between a hostile friend and an honest one.
#include <warren/records.hpp>

#include "hostile.hpp"
#include "lib/friends/friend_network.hpp"
#include "lib/friends/tree_position.hpp"

namespace warren::fuzz {
namespace {

/// A position that passes every check, under a root that wins or not.
void send_signed_position(Duel& duel, Script& script) {
  const KeyPair root(derive("root", {encode(script.byte())}));
  wire::Position position;
  const std::size_t depth = script.byte() % 8;
  for (std::size_t hop = 0; hop < depth; ++hop) {
    *position.mutable_hops() +=
        Hop::grant(root, root.public_key(), root.public_key(), 0, UINT32_MAX).encode();
  }
  position.set_root(field_of(root.public_key()));
  position.set_claim(field_of(root.sign(derive("warren claim", {duel.core(1).self.id.bytes()}))));
  const std::uint32_t number = script.byte();
  position.mutable_pulse()->set_root(rank_of_root(root.public_key()));
  position.mutable_pulse()->set_number(number);
  position.mutable_pulse()->set_signature(
      field_of(root.sign(derive("warren pulse", {encode(number)}))));
  duel.send(Method::friend_position, position.SerializeAsString() + script.message());
}

void run_friend_script(Script& script) {
  Duel duel(script);
  NodeOptions options;
  options.friends_only = true;
  options.friend_router = script.byte() % 2 == 0 ? FriendRouter::tree : FriendRouter::ring;
  std::vector<Card> cards;
  for (int i = 0; i < 3; ++i) {
    NodeCore& core = duel.add(options);
    cards.push_back({core.self.keys.public_key(),
                     {{core.rpc().mux().addresses().front(), core.rpc().mux().local().port}}});
  }
  dynamic_cast<FriendNetwork&>(duel.core(0).network()).links.set_friends({cards[1], cards[2]});
  dynamic_cast<FriendNetwork&>(duel.core(1).network()).links.set_friends({{cards[0].key}});
  dynamic_cast<FriendNetwork&>(duel.core(2).network()).links.set_friends({{cards[0].key}});
  for (std::size_t i = 0; i < 3; ++i) {
    const Self& self = duel.core(i).self;
    script.numbers.push_back(signal_tag(self.id, self.instance, 1));
  }
  duel.world.run_for(600ms);
  for (int step = 0; step < 24 && !script.ended(); ++step) {
    const std::uint8_t choice = script.byte();
    const auto method =
        static_cast<Method>(static_cast<int>(Method::friend_gossip) + choice / 8 % 5);
    if (choice % 8 < 3) duel.send(method, script.message());
    if (choice % 8 == 3) duel.lie_about(method);
    if (choice % 8 == 4) send_signed_position(duel, script);
    if (choice % 8 == 5) duel.start(records::put(duel.victim(), "x", "y"));
    if (choice % 8 == 6) duel.start(duel.victim().ping(duel.hostile().id()));
    if (choice % 8 == 7)
      duel.start(dynamic_cast<FriendNetwork&>(duel.core(0).network()).try_swap());
    duel.wait(script.byte());
  }
}

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  warren::fuzz::Script script({data, size});
  warren::fuzz::run_friend_script(script);
  return 0;
}
