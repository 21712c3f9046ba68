#include "sim/links.hpp"

#include <list>
#include <numeric>
#include <span>

#include <asio/co_spawn.hpp>
#include <asio/read.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include <warren/node.hpp>

namespace warren::bench {
namespace {

using namespace std::chrono_literals;
using Milliseconds = std::chrono::duration<double, std::milli>;

sim::Duration span_of(double milliseconds) {
  return std::chrono::duration_cast<sim::Duration>(Milliseconds(milliseconds));
}

class LinkRun {
 public:
  explicit LinkRun(const LinkPlan& plan) : plan_(plan), world_(plan.seed) {}

  LinkReport run() {
    world_.run(connect());
    sim::Link& link = sender_host_.link();
    link.loss = plan_.loss;
    link.jitter = span_of(plan_.jitter_ms);
    for (auto task : {&LinkRun::pour, &LinkRun::drain, &LinkRun::ping, &LinkRun::pong})
      asio::co_spawn(world_.get_executor(), (this->*task)(), [this](auto error) { note(error); });
    for (int second = 0; second < plan_.seconds; ++second) {
      if (second == plan_.seconds / 2) echoes_.clear();
      world_.run_for(1s);
      report_.shares.push_back(8e-6 * static_cast<double>(std::exchange(read_, 0)) / plan_.mbit);
    }
    std::ranges::sort(echoes_);
    if (!echoes_.empty()) report_.median_echo_ms = echoes_[echoes_.size() / 2];
    const LinkReport report = report_;
    for (Stream* end : {&bulk_.first, &bulk_.second, &small_.first, &small_.second}) end->abort();
    world_.run_for(1s);
    return report;
  }

 private:
  asio::awaitable<void> connect() {
    NodeOptions options;
    options.network.difficulty = 0;
    const sim::HostOptions nearby{.link = {.delay = 0ms}};
    co_await nodes_.emplace_back(world_.add_host(nearby).make_node(options)).join();
    options.bootstrap = {nodes_.front().status().address};
    sim::HostOptions distant;
    distant.link.delay = span_of(plan_.rtt_ms / 2);
    distant.link.bits_per_second = static_cast<std::uint64_t>(plan_.mbit * 1e6);
    distant.link.queue =
        span_of(plan_.queue_ms > 0 ? plan_.queue_ms : std::max(plan_.rtt_ms, 20.0));
    sender_host_ = world_.add_host(distant);
    Node& receiver = nodes_.emplace_back(world_.add_host(nearby).make_node(options));
    Node& sender = nodes_.emplace_back(sender_host_.make_node(options));
    co_await receiver.join();
    co_await sender.join();
    Listener listener = receiver.listen("link");
    const ChannelStrategy strategy =
        *ChannelStrategy::named(plan_.relayed ? "relay-only" : "direct-first");
    for (std::pair<Stream, Stream>* ends : {&bulk_, &small_}) {
      ends->first = co_await sender.connect(receiver.id(), "link", strategy);
      ends->second = co_await listener.accept();
    }
  }

  asio::awaitable<void> pour() {
    for (const std::string chunk(64 << 10, 'x');;)
      co_await asio::async_write(bulk_.first, asio::buffer(chunk), asio::use_awaitable);
  }

  asio::awaitable<void> drain() {
    for (std::string chunk(256 << 10, 0);;)
      read_ += co_await bulk_.second.async_read_some(asio::buffer(chunk), asio::use_awaitable);
  }

  asio::awaitable<void> ping() {
    for (std::string byte = "?";;) {
      const sim::Duration start = world_.now();
      co_await asio::async_write(small_.first, asio::buffer(byte), asio::use_awaitable);
      co_await asio::async_read(small_.first, asio::buffer(byte), asio::use_awaitable);
      echoes_.push_back(Milliseconds(world_.now() - start).count());
      co_await world_.sleep(100ms);
    }
  }

  asio::awaitable<void> pong() {
    for (std::string byte = "?";;) {
      co_await asio::async_read(small_.second, asio::buffer(byte), asio::use_awaitable);
      co_await asio::async_write(small_.second, asio::buffer(byte), asio::use_awaitable);
    }
  }

  void note(const std::exception_ptr& thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const std::system_error& error) {
      if (!report_.error) report_.error = error.code();
    }
  }

  LinkPlan plan_;
  LinkReport report_;
  std::size_t read_ = 0;
  std::vector<double> echoes_;
  sim::World world_;
  sim::Host sender_host_;
  std::list<Node> nodes_;
  std::pair<Stream, Stream> bulk_;
  std::pair<Stream, Stream> small_;
};

}  // namespace

double LinkReport::mean_share(std::size_t from_second) const {
  const auto rest = std::span(shares).subspan(from_second);
  return std::accumulate(rest.begin(), rest.end(), 0.0) / static_cast<double>(rest.size());
}

LinkReport run_link(const LinkPlan& plan) { return LinkRun(plan).run(); }

}  // namespace warren::bench
