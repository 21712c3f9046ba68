// Datagrams, requests, and publish and subscribe.
#include <cstddef>

#include <warren/pubsub.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"

namespace warren::c {
namespace {

static_assert(WARREN_MAX_DATAGRAM == DatagramSocket::max_size &&
              WARREN_MAX_REQUEST == Request::max_size &&
              WARREN_MAX_PUBLICATION == pubsub::max_size);

/// Where a received message goes.
struct MessageRoom {
  void fill(const NodeId& peer, const std::string& data, std::uint64_t missed = 0) const {
    message.set({.peer = to_c(peer), .size = data.copy(buffer, capacity), .missed = missed});
  }

  char* buffer;
  std::size_t capacity;
  Output<warren_message> message;
};

Task receive_datagram(DatagramSocket& socket, const MessageRoom& room) {
  const Datagram datagram = co_await socket.receive();
  room.fill(datagram.peer, datagram.data);
}

Task receive_publication(pubsub::Subscription& subscription, const MessageRoom& room) {
  const pubsub::Message message = co_await subscription.receive();
  room.fill(message.publisher, message.data, message.missed);
}

Task receive_request(Call& call, RequestListener& listener, const MessageRoom& room) {
  Request request = co_await listener.accept();
  room.fill(request.peer(), request.data());
  call.hand_out(std::move(request));
}

Task store_answer(asio::awaitable<std::string> request, char* buffer, std::size_t* size) {
  const std::string answer = co_await std::move(request);
  if (answer.size() > WARREN_MAX_REQUEST)
    fail(WARREN_ERROR_PROTOCOL_VIOLATION, "the answer is too long");
  *size = answer.copy(buffer, answer.size());
}

}  // namespace

extern "C" int warren_receive(warren_handle source, void* buffer, size_t capacity,
                              warren_message* message, const warren_wait* wait) {
  return guarded([&] {
    const Output output(message, "the message");
    const auto room_for = [&](std::size_t largest) {
      return MessageRoom{buffer_argument(buffer, capacity, largest), capacity, output};
    };
    if (const auto held = find_if<Held<DatagramSocket>>(source)) {
      const MessageRoom room = room_for(WARREN_MAX_DATAGRAM);
      return call_on(held, wait, nullptr,
                     [=](Call&) { return receive_datagram(held->value, room); });
    }
    if (const auto held = find_if<Held<pubsub::Subscription>>(source)) {
      const MessageRoom room = room_for(WARREN_MAX_PUBLICATION);
      return call_on(held, wait, nullptr,
                     [=](Call&) { return receive_publication(held->value, room); });
    }
    const auto held = find_as<Held<RequestListener>>(
        source, "a datagram socket, a request listener or a subscription");
    const MessageRoom room = room_for(WARREN_MAX_REQUEST);
    if (output.size() < offsetof(warren_message, request) + sizeof(warren_handle))
      fail(WARREN_ERROR_INVALID_ARGUMENT, "the message has no room for the request's handle");
    return call_on(held, wait, &message->request,
                   [=](Call& call) { return receive_request(call, held->value, room); });
  });
}

extern "C" int warren_datagrams_open(warren_handle node, const char* service,
                                     warren_handle* datagrams) {
  return guarded([&] {
    cleared(datagrams, "datagrams");
    const auto held = find_node(node);
    const std::string name = text_argument(service, "service");
    return call_on(held, nullptr, datagrams,
                   [=](Call& call) { call.hand_out(held->value.datagrams(name)); });
  });
}

extern "C" int warren_send(warren_handle datagrams, const char* peer, const void* data, size_t size,
                           const warren_wait* wait) {
  return guarded([&] {
    const auto held = find_as<Held<DatagramSocket>>(datagrams, "a datagram socket");
    const NodeId id = id_argument(peer, "peer");
    const std::string bytes = message_argument(data, size, WARREN_MAX_DATAGRAM);
    return call_on(held, wait, nullptr, [=](Call&) { return held->value.send(id, bytes); });
  });
}

extern "C" int warren_listen_for_requests(warren_handle node, const char* service,
                                          warren_handle* listener) {
  return guarded([&] {
    cleared(listener, "listener");
    const auto held = find_node(node);
    const std::string name = text_argument(service, "service");
    return call_on(held, nullptr, listener,
                   [=](Call& call) { call.hand_out(held->value.listen_for_requests(name)); });
  });
}

extern "C" int warren_request(warren_handle node, const char* peer, const char* service,
                              const void* data, size_t size, void* answer, size_t capacity,
                              size_t* answer_size, const warren_wait* wait) {
  return guarded([&] {
    cleared(answer_size, "answer_size");
    const auto held = find_node(node);
    const NodeId id = id_argument(peer, "peer");
    const std::string name = text_argument(service, "service");
    const std::string bytes = message_argument(data, size, WARREN_MAX_REQUEST);
    char* const buffer = buffer_argument(answer, capacity, WARREN_MAX_REQUEST);
    return call_on(held, wait, nullptr, [=](Call&) {
      return store_answer(held->value.request(id, name, bytes), buffer, answer_size);
    });
  });
}

extern "C" int warren_reply(warren_handle request, const void* data, size_t size) {
  return guarded([&] {
    const auto held = find_as<Held<Request>>(request, "a request");
    const std::string bytes = message_argument(data, size, WARREN_MAX_REQUEST);
    return call_on(held, nullptr, nullptr, [=](Call&) {
      held->value.reply(bytes);
      held->close(Ending::graceful);
    });
  });
}

extern "C" int warren_subscribe(warren_handle node, const char* topic, warren_handle* subscription,
                                const warren_wait* wait) {
  return guarded([&] {
    cleared(subscription, "subscription");
    const auto held = find_node(node);
    const std::string name = text_argument(topic, "topic");
    return call_on(held, wait, subscription,
                   [=](Call& call) { return call.hand_out(pubsub::subscribe(held->value, name)); });
  });
}

extern "C" int warren_publish(warren_handle subscription, const void* data, size_t size,
                              const warren_wait* wait) {
  return guarded([&] {
    const auto held = find_as<Held<pubsub::Subscription>>(subscription, "a subscription");
    const std::string bytes = message_argument(data, size, WARREN_MAX_PUBLICATION);
    return call_on(held, wait, nullptr, [=](Call&) { return held->value.publish(bytes); });
  });
}

}  // namespace warren::c
