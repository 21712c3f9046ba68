#include <asio/error.hpp>

#include <warren/records.hpp>

#include "lib/src/core/service_host.hpp"

namespace warren {
namespace detail {
namespace {

void check_record(std::string_view value, std::chrono::seconds lifetime) {
  require_size(value.size(), records::max_size, "a record holds 1,000 bytes at most");
  if (lifetime < 1s || lifetime > max_item_life) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a record lasts 1 s to 7 days");
  }
}

Key hash_of_name(std::string_view name) {
  require_size(name.size(), 255, "a record's name has 255 bytes at most");
  return derive("warren record name", {bytes_of(name)});
}

Task<records::Hash> store_content(ServiceHost& host, std::string value,
                                  std::chrono::seconds lifetime) {
  check_record(value, lifetime);
  const Item item = Item::of_content(value, host.self.network);
  ReplicaSet replicas = co_await host.publisher().replicas(item.place());
  co_await host.publisher().publish(std::move(replicas), item, lifetime);
  co_return item.slot();
}

Task<std::optional<std::string>> fetch_content(ServiceHost& host, records::Hash hash) {
  const ReplicaSet replicas = co_await host.publisher().replicas(host.self.network.place(hash));
  const std::vector<Item> items = co_await replicas.fetch(ItemKind::content, hash);
  co_return items.empty() ? std::nullopt : std::optional(items.front().body());
}

Task<std::uint64_t> store_record(ServiceHost& host, std::string name, std::string value,
                                 std::chrono::seconds lifetime) {
  check_record(value, lifetime);
  const Key subject = hash_of_name(name);
  const NodeId place = Item::record_place(host.self.id, subject, host.self.network);
  const ReplicaSet replicas = co_await host.publisher().replicas(place);
  const std::vector<Item> current = co_await replicas.fetch(ItemKind::record);
  // The clock covers an old record that has expired here and that someone has kept. A wrong clock
  // does no harm, since the number also exceeds all that are known.
  const std::uint64_t known =
      std::max(current.empty() ? 0 : current.front().rank(), host.publisher().rank_at(place));
  const std::uint64_t sequence = std::max<std::uint64_t>(
      known + 1, std::max<std::int64_t>(host.runtime->wall_time().count(), 0));
  const Item item =
      Item::sign(ItemKind::record, subject, sequence, value, host.self.keys, host.self.network);
  co_await host.publisher().publish(replicas, item, lifetime);
  co_return sequence;
}

Task<std::optional<records::Record>> fetch_record(ServiceHost& host, NodeId owner,
                                                  std::string name) {
  const ReplicaSet replicas = co_await host.publisher().replicas(
      Item::record_place(owner, hash_of_name(name), host.self.network));
  const std::vector<Item> items = co_await replicas.fetch(ItemKind::record);
  if (items.empty() || items.front().signer_id() != owner) co_return std::nullopt;
  co_return records::Record{items.front().body(), items.front().rank()};
}

}  // namespace
}  // namespace detail

using detail::run_on;

asio::awaitable<records::Hash> records::put_content(Node& node, std::string_view value,
                                                    std::chrono::seconds lifetime) {
  return run_on(node, detail::store_content, std::string(value), lifetime);
}

asio::awaitable<std::optional<std::string>> records::get_content(Node& node, const Hash& hash) {
  return run_on(node, detail::fetch_content, hash);
}

asio::awaitable<std::uint64_t> records::put(Node& node, std::string_view name,
                                            std::string_view value, std::chrono::seconds lifetime) {
  return run_on(node, detail::store_record, std::string(name), std::string(value), lifetime);
}

asio::awaitable<std::optional<records::Record>> records::get(Node& node, const NodeId& owner,
                                                             std::string_view name) {
  return run_on(node, detail::fetch_record, owner, std::string(name));
}

}  // namespace warren
