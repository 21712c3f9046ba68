// Identities, and opening, joining and watching a node.
#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"

namespace warren::c {
namespace {

static_assert(WARREN_SEED_SIZE == sizeof(Identity::Seed));

using GivenOptions = Input<warren_options>;

Network network_of(const GivenOptions& given) {
  Network network;
  if (const char* name = given[&warren_options::network]) network.name = name;
  if (const char* secret = given[&warren_options::network_secret]) network.secret = secret;
  const int difficulty = given[&warren_options::difficulty];
  if (difficulty < -1 || difficulty > 32)
    fail(WARREN_ERROR_INVALID_ARGUMENT, "the difficulty must be 1 to 32 bits, or -1 for none");
  if (difficulty != 0) network.difficulty = std::max(difficulty, 0);
  return network;
}

NodeOptions node_options_of(const GivenOptions& given) {
  NodeOptions options;
  options.network = network_of(given);
  options.bootstrap = texts_of(given[&warren_options::bootstrap]);
  options.mainline = texts_of(given[&warren_options::mainline]);
  if (const char* listen = given[&warren_options::listen]) options.listen = listen;
  if (const char* state = given[&warren_options::state]) options.state = path_of(state);
  if (const char* proxy = given[&warren_options::proxy]) options.proxy = proxy;
  if (const char* const* allow = given[&warren_options::allow]) options.filter = only_these(allow);
  if (const std::uint8_t* bytes = given[&warren_options::seed]) {
    Identity::Seed seed{};
    std::copy_n(bytes, seed.size(), seed.begin());
    options.identity.emplace(options.network, seed);
  }
  options.light = given[&warren_options::light] != 0;
  options.port_mapping = given[&warren_options::no_port_mapping] == 0;
  options.lan_discovery = given[&warren_options::no_lan_discovery] == 0;
  options.outage_timeout =
      seconds_of(given[&warren_options::outage_timeout_s], options.outage_timeout);
  return options;
}

warren_event to_c_event(const NodeEvent& event) {
  const auto about_peer = [&event](int kind) {
    return warren_event{.kind = kind,
                        .error = error_of(event.error),
                        .peer = to_c(event.peer),
                        .direct = event.path.kind == Path::Kind::direct};
  };
  switch (event.kind) {
    case NodeEvent::Kind::online:
      return {.kind = WARREN_EVENT_ONLINE};
    case NodeEvent::Kind::offline:
      return {.kind = WARREN_EVENT_OFFLINE};
    case NodeEvent::Kind::peer_connected:
      return about_peer(WARREN_EVENT_PEER_CONNECTED);
    case NodeEvent::Kind::path_changed:
      return about_peer(WARREN_EVENT_PATH_CHANGED);
    case NodeEvent::Kind::peer_disconnected:
      return about_peer(WARREN_EVENT_PEER_DISCONNECTED);
  }
  return {};
}

Task receive_event(NodeEvents& events, Output<warren_event> result) {
  const NodeEvent event = co_await events.receive();
  result.set(to_c_event(event));
}

}  // namespace

extern "C" int warren_generate_identity(const warren_options* options,
                                        uint8_t seed[WARREN_SEED_SIZE], warren_id* id) {
  return guarded([&] {
    required(seed, "seed");
    const Identity identity = Identity::generate(network_of({options, "the options"}));
    std::ranges::copy(identity.seed(), seed);
    if (id != nullptr) *id = to_c(identity.id());
  });
}

extern "C" int warren_node_open(const warren_options* options, warren_handle* node) {
  return guarded([&] {
    cleared(node, "node");
    const auto thread = NodeThread::start(node_options_of({options, "the options"}));
    try {
      const auto call = std::make_shared<Call>(thread, nullptr);
      call->yields(node);
      const int result = call->run(nullptr, [thread](Call& running) {
        running.hand_out(thread->borrow_node());
        return Task();
      });
      if (result != WARREN_OK) thread->abort();
      return result;
    } catch (...) {
      thread->abort();
      throw;
    }
  });
}

extern "C" int warren_node_status(warren_handle node, warren_status* status) {
  return guarded([&] {
    const Output output(status, "the status");
    const auto held = find_node(node);
    return call_on(held, nullptr, nullptr, [=](Call&) {
      const Status now = held->value.status();
      warren_status result{.id = to_c(held->value.id()), .joined = now.joined};
      copy_text(now.address, result.address);
      copy_text(now.local_address, result.local_address);
      output.set(result);
    });
  });
}

extern "C" int warren_join(warren_handle node, const warren_wait* wait) {
  return guarded([&] {
    const auto held = find_node(node);
    return call_on(held, wait, nullptr, [=](Call&) { return held->value.join(); });
  });
}

extern "C" int warren_events_open(warren_handle node, warren_handle* events) {
  return guarded([&] {
    cleared(events, "events");
    const auto held = find_node(node);
    return call_on(held, nullptr, events, [=](Call& call) { call.hand_out(held->value.events()); });
  });
}

extern "C" int warren_events_next(warren_handle events, warren_event* event,
                                  const warren_wait* wait) {
  return guarded([&] {
    const Output output(event, "the event");
    const auto held = find_as<Held<NodeEvents>>(events, "a node's events");
    return call_on(held, wait, nullptr, [=](Call&) { return receive_event(held->value, output); });
  });
}

}  // namespace warren::c
