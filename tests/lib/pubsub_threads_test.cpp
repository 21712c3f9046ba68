// Real sockets and threads. `./dev threads` runs this under ThreadSanitizer.
#include <future>
#include <set>

#include <asio/thread_pool.hpp>
#include <asio/use_future.hpp>
#include <gtest/gtest.h>

#include <warren/pubsub.hpp>
#include <warren/warren.hpp>

namespace warren::test {
namespace {

TEST(Threads, ASubscriptionIsUsedFromSeveralAtOnce) {
  constexpr std::size_t count = 50;
  asio::thread_pool pool(4);
  const auto start = [&pool](auto task) {
    return asio::co_spawn(pool, std::move(task), asio::use_future);
  };
  NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";
  Node first(pool.get_executor(), options);
  pubsub::Subscription listener = start(pubsub::subscribe(first, "room")).get();
  options.bootstrap = {first.status().address};
  Node second(pool.get_executor(), options);
  pubsub::Subscription speaker = start(pubsub::subscribe(second, "room")).get();

  std::vector<std::future<void>> published;
  std::vector<std::future<pubsub::Message>> received;
  for (std::size_t i = 0; i < count; ++i) {
    published.push_back(start(speaker.publish(std::to_string(i))));
    received.push_back(start(listener.receive()));
    EXPECT_LE(speaker.neighbours().size(), 1U);
  }
  for (std::future<void>& one : published) one.get();
  std::set<std::string> texts;
  for (std::future<pubsub::Message>& one : received) texts.insert(one.get().data);
  EXPECT_EQ(texts.size(), count);

  std::future<pubsub::Message> waiting = start(listener.receive());
  listener.close();
  EXPECT_THROW(waiting.get(), std::system_error);
  start(second.close()).get();
  start(first.close()).get();
  pool.join();
}

}  // namespace
}  // namespace warren::test
