// The experiments on records, mail and topics.
#include <algorithm>
#include <numeric>

#include <warren/mail.hpp>
#include <warren/records.hpp>
#include <warren/topics.hpp>

#include "sim/experiments.hpp"

namespace warren::bench {
namespace {

// So that the nodes which the experiment adds are few beside the overlay.
constexpr std::size_t items_per_node = 10;

std::string full_text(std::size_t number) {
  std::string text = std::to_string(number);
  text.resize(records::max_size, '.');
  return text;
}

/// Behind a NAT, so that it holds nothing itself, and exempt from churn.
Task<Resident*> visit(Population& population, std::optional<Identity> identity) {
  Resident& visitor = population.add(false, false, identity);
  while (!visitor.joined) co_await population.sleep(100ms);
  co_return &visitor;
}

Task<> try_all(Share& share, std::function<Task<bool>(std::size_t)> attempt, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    try {
      share.add(co_await attempt(i));
    } catch (const std::system_error&) {
      share.add(false);
    }
  }
}

Task<bool> put_one(Node& owner, std::size_t number) {
  co_await records::put(owner, std::to_string(number), "an old value");
  co_await records::put(owner, std::to_string(number), full_text(number));
  co_return true;
}

Task<bool> get_one(Node& reader, NodeId owner, std::size_t number) {
  const std::optional<records::Record> record =
      co_await records::get(reader, owner, std::to_string(number));
  co_return record && record->value == full_text(number);
}

Task<bool> send_one(Node& sender, NodeId recipient, std::size_t number) {
  co_await mail::send(sender, recipient, full_text(number));
  co_return true;
}

/// What could not even be stored shows as missing at the end.
Task<> keep_records(Population& population, StoragePlan plan, StorageReport& report) {
  Resident* owner = co_await visit(population, std::nullopt);
  Share stored;
  const std::function<Task<bool>(std::size_t)> put =
      std::bind_front(put_one, std::ref(*owner->node));
  co_await try_all(stored, put, items_per_node);
  const NodeId owner_id = owner->node->id();
  population.kill(*owner);
  co_await population.sleep(plan.span);
  Resident* reader = co_await visit(population, std::nullopt);
  const std::function<Task<bool>(std::size_t)> get =
      std::bind_front(get_one, std::ref(*reader->node), owner_id);
  co_await try_all(report.records, get, items_per_node);
}

/// One recipient for each message, so that losses are independent. It never opens a mailbox before
/// it leaves, and is killed: all that it leaves behind is what its homes keep.
Task<> keep_mail(Population& population, StoragePlan plan, std::size_t number,
                 StorageReport& report) {
  const Identity identity(population.network(),
                          find_seed(detail::NetworkKey(population.network()),
                                    population.random().array<detail::Key>(), 1));
  population.kill(*co_await visit(population, identity));
  co_await population.sleep(5min);
  Resident* sender = co_await visit(population, std::nullopt);
  Share sent;
  const std::function<Task<bool>(std::size_t)> send = [&](std::size_t) {
    return send_one(*sender->node, identity.id(), number);
  };
  co_await try_all(sent, send, 1);
  population.kill(*sender);

  co_await population.sleep(plan.span);
  sender = co_await visit(population, std::nullopt);
  co_await try_all(report.keys, send, 1);
  const NodeId late_sender = sender->node->id();
  population.kill(*sender);
  Resident* recipient = co_await visit(population, identity);
  const detail::OnExit leave([&] { population.kill(*recipient); });
  bool arrived = false;
  const detail::OnExit count([&] { report.mail.add(arrived); });
  mail::Mailbox mailbox(*recipient->node);
  const std::vector<mail::Message> messages = co_await mailbox.collect();
  arrived = std::ranges::any_of(messages, [&](const mail::Message& m) {
    return m.sender != late_sender && m.text == full_text(number);
  });
}

Task<> conduct_storage(Population& population, StoragePlan plan, StorageReport& report) {
  co_await population.grow();
  co_await population.wait("settling", 100s);
  detail::TaskGroup stories(population.context());
  for (std::size_t i = 0; i < plan.items; ++i) {
    if (i % items_per_node == 0) stories.spawn(keep_records(population, plan, report));
    stories.spawn(keep_mail(population, plan, i, report));
    population.scenario().progress("storing", i + 1, plan.items);
    co_await population.sleep(200ms);
  }
  co_await population.wait("churning", plan.span);
  co_await stories.join();
}

Task<> announce_and_stay(Population& population, Node& node) {
  const topics::Announcement announcement = co_await topics::announce(node, "crowd");
  co_await population.sleep(24h);
}

Task<> list_once(Node& node, std::map<NodeId, double>& counts) {
  const std::vector<NodeId> members = co_await topics::members(node, "crowd");
  for (const NodeId& member : members) ++counts[member];
}

Task<> conduct_topic(Population& population, std::size_t listings, TopicReport& report) {
  co_await population.grow();
  std::map<NodeId, double> counts;
  detail::TaskGroup members(population.context());
  const std::size_t total = population.residents().size();
  for (Resident& resident : population.residents()) {
    counts[resident.node->id()] = 0;
    members.spawn(announce_and_stay(population, *resident.node));
    population.scenario().progress("announcing", counts.size(), total);
    co_await population.sleep(Duration(100s) / total);
  }
  co_await population.wait("settling", 20s);
  detail::TaskGroup readers(population.context());
  for (std::size_t i = 0; i < listings; ++i) {
    readers.spawn(list_once(*population.pick().node, counts));
    co_await population.sleep(20ms);
  }
  co_await readers.join();

  for (const Resident& resident : population.residents()) {
    const auto held = std::ranges::count_if(
        resident.core().overlay_network().storage->record_store().entries(), [](const auto& entry) {
          return entry.second.item.kind() == detail::ItemKind::announcement;
        });
    report.announcements_at_busiest_router =
        std::max<std::size_t>(report.announcements_at_busiest_router, held);
  }
  std::vector<double> sorted;
  sorted.reserve(total);
  for (const auto& [id, count] : counts) sorted.push_back(count);
  std::ranges::sort(sorted);
  const auto tenth = std::ssize(sorted) / 10;
  const double sum = std::accumulate(sorted.begin(), sorted.end(), 0.0);
  report.rarest = 10 * std::accumulate(sorted.begin(), sorted.begin() + tenth, 0.0) / sum;
  report.commonest = 10 * std::accumulate(sorted.end() - tenth, sorted.end(), 0.0) / sum;
  report.mean_listed = sum / static_cast<double>(listings);
}

}  // namespace

StorageReport run_storage(const Scenario& scenario, const StoragePlan& plan) {
  StorageReport report;
  Population population(scenario);
  population.run(conduct_storage(population, plan, report));
  return report;
}

TopicReport run_topic(const Scenario& scenario, std::size_t listings) {
  TopicReport report;
  Population population(scenario);
  population.run(conduct_topic(population, listings, report));
  return report;
}

}  // namespace warren::bench
