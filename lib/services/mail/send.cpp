#include <asio/use_awaitable.hpp>

#include "lib/services/mail/envelopes.hpp"
#include "lib/src/core/devices.hpp"
#include "lib/src/core/node_access.hpp"
#include "lib/src/core/node_core.hpp"

namespace warren {
namespace detail {
namespace {

// The message is safe by then, so a mailbox that is slow only gets it at its next look.
constexpr Duration live_delivery_timeout = 5s;

Task<> deliver_live(NodeCore& core, Device device, Item item,
                    std::shared_ptr<std::size_t> delivered) {
  const std::string service(mail_service);
  Stream stream(
      co_await core.connections.open_stream(device.id, service, std::nullopt, device.instance));
  co_await stream.async_write_some(asio::buffer(item.encoded()), asio::use_awaitable);
  stream.shutdown_send();
  std::array<char, 1> taken{};
  co_await stream.async_read_some(asio::buffer(taken), asio::use_awaitable);
  ++*delivered;
}

Task<> deliver_to_all(NodeCore& core, Item item, std::shared_ptr<std::size_t> delivered) {
  const Presence presence = co_await find_devices(core.connection_context, item.place());
  TaskGroup deliveries(core.tasks);
  for (const Device& device : presence.devices)
    deliveries.spawn(deliver_live(core, device, item, delivered));
  co_await deliveries.join();
}

Task<mail::Posted> post_mail(NodeCore& core, NodeId recipient, std::string text) {
  require_size(text.size(), mail::max_size, "a message holds 1,000 bytes at most");
  const ReplicaSet replicas = co_await core.publisher.replicas(recipient);
  const std::vector<Item> keys = co_await replicas.fetch(ItemKind::key);
  std::optional<PublicKey> key;
  if (recipient == core.self.id) {
    key = core.self.keys.public_key();
  } else if (!keys.empty()) {
    key = keys.front().signer();
  } else {
    const Presence presence = co_await find_devices(core.connection_context, recipient);
    key = presence.key;
  }
  const std::optional<Item> item =
      key ? seal_mail(core.self, *core.runtime, *key, text) : std::nullopt;
  if (!item)
    throw std::system_error(Error::peer_not_found,
                            "its key is unknown, so it has not been online for 7 days, if ever");
  const ReplicaSet::Tally tally = co_await replicas.store(*item, max_item_life);
  require_stored(tally);

  // After the storing: a mailbox that opens meanwhile either finds the message, or is found.
  const auto delivered = std::make_shared<std::size_t>();
  TaskGroup live(core.tasks);
  live.spawn(deliver_to_all(core, *item, delivered));
  co_await live.ended().wait(core.runtime->now() + live_delivery_timeout);
  co_return mail::Posted{item->slot(), *delivered};
}

Task<bool> find_receipt(NodeCore& core, NodeId recipient, mail::MessageId id) {
  const ReplicaSet replicas = co_await core.publisher.replicas(recipient);
  const std::vector<Item> receipts = co_await replicas.fetch(ItemKind::receipt, id);
  co_return !receipts.empty();
}

}  // namespace
}  // namespace detail

asio::awaitable<mail::Posted> mail::send(Node& node, const NodeId& recipient,
                                         std::string_view text) {
  return detail::run_on(node, detail::post_mail, recipient, std::string(text));
}

asio::awaitable<bool> mail::acknowledged(Node& node, const NodeId& recipient, const MessageId& id) {
  return detail::run_on(node, detail::find_receipt, recipient, id);
}

}  // namespace warren
