#include <asio/use_awaitable.hpp>

#include "lib/services/mail/envelopes.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren {
namespace detail {
namespace {

// The message is safe by then, so a mailbox that is slow only gets it at its next look.
constexpr Duration live_delivery_timeout = 5s;

Task<> deliver_live(ServiceHost& host, Device device, Item item,
                    std::shared_ptr<std::size_t> delivered) {
  const std::string service(mail_service);
  Stream stream = co_await host.connect(device.id, service, device.instance);
  co_await stream.async_write_some(asio::buffer(item.encoded()), asio::use_awaitable);
  stream.shutdown_send();
  std::array<char, 1> taken{};
  co_await stream.async_read_some(asio::buffer(taken), asio::use_awaitable);
  ++*delivered;
}

Task<> deliver_to_all(ServiceHost& host, Item item, std::shared_ptr<std::size_t> delivered) {
  const Presence presence = co_await host.find_devices(item.place());
  TaskGroup deliveries(host.tasks);
  for (const Device& device : presence.devices)
    deliveries.spawn(deliver_live(host, device, item, delivered));
  co_await deliveries.join();
}

Task<mail::Posted> post_mail(ServiceHost& host, NodeId recipient, std::string text) {
  require_size(text.size(), mail::max_size, "a message holds 1,000 bytes at most");
  const ReplicaSet replicas = co_await host.publisher().replicas(recipient);
  const std::vector<Item> keys = co_await replicas.fetch(ItemKind::key);
  std::optional<PublicKey> key;
  if (recipient == host.self.id) {
    key = host.self.keys.public_key();
  } else if (!keys.empty()) {
    key = keys.front().signer();
  } else {
    const Presence presence = co_await host.find_devices(recipient);
    key = presence.key;
  }
  const std::optional<Item> item =
      key ? seal_mail(host.self, *host.runtime, *key, text) : std::nullopt;
  if (!item)
    throw std::system_error(Error::peer_not_found,
                            "its key is unknown, so it has not been online for 7 days, if ever");
  const ReplicaSet::Tally tally = co_await replicas.store(*item, max_item_life);
  require_stored(tally);

  // After the storing: a mailbox that opens meanwhile either finds the message, or is found.
  const auto delivered = std::make_shared<std::size_t>();
  TaskGroup live(host.tasks);
  live.spawn(deliver_to_all(host, *item, delivered));
  co_await live.ended().wait(host.runtime->now() + live_delivery_timeout);
  co_return mail::Posted{item->slot(), *delivered};
}

Task<bool> find_receipt(ServiceHost& host, NodeId recipient, mail::MessageId id) {
  const ReplicaSet replicas = co_await host.publisher().replicas(recipient);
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
