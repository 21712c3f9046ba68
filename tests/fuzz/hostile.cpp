#include "hostile.hpp"

#include <iostream>

#include "lib/friends/stored_value.hpp"
#include "lib/services/community/community_keys.hpp"
#include "lib/services/community/roster.hpp"

namespace warren::fuzz {
namespace {

std::string varint(std::uint64_t value) {
  std::string bytes;
  for (; value >= 0x80; value >>= 7) bytes += static_cast<char>(value | 0x80);
  return bytes + static_cast<char>(value);
}

}  // namespace

void require(bool holds, const char* what) {
  if (holds) return;
  std::cerr << "it does not hold that " << what << '\n';
  std::abort();
}

std::string Script::raw() {
  const std::size_t size = byte();
  return field_of(reader_.take(std::min(size < 128 ? size : size * 4, reader_.rest().size())));
}

std::string Script::message(int depth) {
  const std::uint8_t form = byte();
  if (form % 4 == 0 || depth > 2) return raw();
  if (form % 4 == 1 && !known.empty()) return known[byte() % known.size()];
  std::string bytes;
  for (int fields = form / 4 % 10; fields > 0 && bytes.size() < 2000; --fields) {
    const std::uint8_t choice = byte();
    const std::uint64_t tag = (1 + choice % 12U) << 3;
    const std::uint8_t small = byte();
    const std::uint64_t number = small < 128 ? small : numbers[small % numbers.size()];
    switch (choice / 12 % 5) {
      case 0:
        bytes += varint(tag) + varint(number);
        break;
      case 1:
        bytes += varint(tag | 1) + field_of(encode(number));
        break;
      case 2:
        bytes += varint(tag | 5) + field_of(encode(static_cast<std::uint32_t>(number)));
        break;
      default: {
        const std::string inner =
            small < 128 && !known.empty() ? known[small % known.size()] : message(depth + 1);
        bytes += varint(tag | 2) + varint(inner.size()) + inner;
      }
    }
  }
  return bytes;
}

void Script::note(std::string value) {
  if (known.size() < 128 && std::ranges::count(known, value) == 0)
    known.push_back(std::move(value));
}

void learn(Script& script, const Self& self, const Endpoint& address) {
  const Contact contact = make_contact(self.keys.public_key(), self.id, address);
  const Item record = Item::sign(ItemKind::record, Key{}, 1, "value", self.keys, self.network);
  script.known.insert(
      script.known.end(),
      {field_of(contact.key), field_of(self.id.bytes()), address.encode(), contact.encode(),
       std::string(16, 'n'), record.encoded(), field_of(record.place().bytes()),
       StoredValue::of(record).encoded, Roster::sign(1, {contact}, self.keys).encoded,
       Ticket::issue(self.keys, self).encode()});
  script.numbers.push_back(self.instance);
}

Duel::Duel(Script& script) : script_(script) {}

Duel::~Duel() {
  tasks_.reset();
  nodes_.clear();
  world.run_for(0s);
}

NodeCore& Duel::add(NodeOptions options) {
  options.network.difficulty = 0;
  options.log = [](LogLevel, std::string_view line) {
    require(line.find_first_of("\n\x1b") == std::string_view::npos, "a log line is harmless");
  };
  // Most exchanges then end before any timer is due, and idle time costs as much as they do.
  sim::Host host = world.add_host({.link = {.delay = 50us}});
  NodeCore& added = *NodeAccess::core(nodes_.emplace_back(host.make_node(options)));
  if (!tasks_) tasks_.emplace(added.tasks);
  learn(script_, added.self,
        {added.rpc().mux().addresses().front(), added.rpc().mux().local().port});
  return added;
}

void Duel::send(Method method, std::string body) {
  core(1).rpc().notify(
      {core(0).self.keys.public_key(), route_to_victim(), method, std::move(body)});
}

void Duel::lie_about(Method method) {
  const auto lie = [this](const Caller& caller, std::string_view body) {
    // Such as the number of a query, which its result must repeat.
    if (body.size() > 8) script_.numbers.front() = load<std::uint64_t>(bytes_of(body).data() + 1);
    core(1).rpc().reply(caller, script_.message());
  };
  true_services_.try_emplace(method, core(1).rpc().serve(method, Rpc::Effect::none, lie));
}

void Duel::lie_about(Subject subject) {
  const auto lie = [this](const IncomingSignal& arrival, std::string_view) {
    const std::string body = script_.message();
    core(1).signaling().answer(arrival, body, script_.byte());
  };
  true_handlers_.try_emplace(subject, core(1).signaling().serve(subject, lie));
}

void Duel::finish(std::uint8_t pause) {
  world.run_for(pause * 20us);
  // Long pauses are not the input's choice, or the corpus would fill up with them.
  if (++finished_ % 100 == 0) world.run_for(200ms * (1 << finished_ / 100 % 7));
  for (auto& [method, service] : std::exchange(true_services_, {}))
    core(1).rpc().serve(method, service.effect, std::move(service.handler));
  for (auto& [subject, handler] : std::exchange(true_handlers_, {}))
    core(1).signaling().serve(subject, std::move(handler));
}

}  // namespace warren::fuzz
