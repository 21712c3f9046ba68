// A node that talks only to friends, between a hostile friend and an honest one.
#include <warren/records.hpp>

#include "lib/friends/friend_network.hpp"
#include "lib/friends/tree_position.hpp"
#include "persistent.hpp"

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

FriendNetwork& friends_of(NodeCore& core) { return dynamic_cast<FriendNetwork&>(core.network()); }

void befriend(Duel& duel, Script& script, FriendRouter router) {
  NodeOptions options;
  options.friends_only = true;
  options.friend_router = router;
  std::vector<Card> cards;
  for (int i = 0; i < 3; ++i) {
    NodeCore& core = duel.add(options);
    cards.push_back({core.self.keys.public_key(),
                     {{core.rpc().mux().addresses().front(), core.rpc().mux().local().port}}});
    script.numbers.push_back(signal_tag(core.self.id, core.self.instance, 1));
  }
  friends_of(duel.core(0)).links.set_friends({cards[1], cards[2]});
  friends_of(duel.core(1)).links.set_friends({{cards[0].key}});
  friends_of(duel.core(2)).links.set_friends({{cards[0].key}});
  duel.world.run_for(600ms);
}

/// One for each router.
class FriendDuels {
 public:
  explicit FriendDuels(Script& script) : script_(script), tree_(script), ring_(script) {
    befriend(tree_, script, FriendRouter::tree);
    befriend(ring_, script, FriendRouter::ring);
  }

  void act() {
    const std::uint8_t choice = script_.byte();
    const std::uint8_t about = script_.byte();
    const std::uint8_t pause = script_.byte();
    Duel& duel = about < 160 ? tree_ : ring_;
    const auto method = [](int number) {
      return static_cast<Method>(static_cast<int>(Method::friend_gossip) + number % 5);
    };
    if (choice >= 128) duel.lie_about(method(about / 5));
    // The others cost many times as much as a message.
    if (choice % 32 < 28) duel.send(method(about), script_.message());
    if (choice % 32 == 28) send_signed_position(duel, script_);
    if (choice % 32 == 29) duel.start(records::put(duel.victim(), "x", "y"));
    if (choice % 32 == 30) duel.start(duel.victim().ping(duel.hostile().id()));
    if (choice % 32 == 31) duel.start(friends_of(duel.core(0)).try_swap());
    duel.finish(pause);
  }

 private:
  Script& script_;
  Duel tree_;
  Duel ring_;
};

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  warren::fuzz::play<warren::fuzz::FriendDuels>({data, size});
  return 0;
}
