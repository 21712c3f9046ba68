#include <future>

#include <asio/thread_pool.hpp>
#include <asio/use_future.hpp>

#include <warren/warren.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Timeouts : public testing::Test {
 protected:
  template <class T>
  void expect_timeout(Task<T> task, Duration limit) {
    const Duration start = bed.world.now();
    EXPECT_EQ(bed.finish(std::move(task)).error(), asio::error::timed_out);
    EXPECT_EQ(bed.world.now() - start, limit);
  }

  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
};

Task<> sleep_and_note_end(Node& node, bool& ended) {
  const OnExit note([&ended] { ended = true; });
  co_await node.sleep(1h);
}

Task<int> outlast_cancellation(Node& node) {
  co_await asio::this_coro::reset_cancellation_state(asio::disable_cancellation());
  co_await node.sleep(3s);
  co_return 7;
}

TEST_F(Timeouts, EndAConnectAndARequestOnTime) {
  const RequestListener deaf = bob.node.listen_for_requests("deaf");
  expect_timeout(alice.node.request(bob.id(), "deaf", "", 2s), 2s);
  bed.serve_echo(bob);
  bob.host.link().down = true;
  expect_timeout(alice.node.connect(bob.id(), "echo", 300ms), 300ms);
  bed.world.run_for(0s);
  EXPECT_EQ(alice.node.status().sessions, 0U);
  bob.host.link().down = false;
  EXPECT_EQ(bed.wait(alice.node.connect(bob.id(), "echo", 5s)).peer(), bob.id());
}

TEST_F(Timeouts, PassOnResultsAndErrorsAtOnce) {
  const Duration start = bed.world.now();
  bed.wait(alice.node.timeout(Duration::max(), alice.node.sleep(1s)));
  EXPECT_EQ(bed.world.now() - start, 1s);
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), "none", 1h)).error(), Error::service_not_found);
  EXPECT_LT(bed.world.now() - start, 5s);
  EXPECT_EQ(bed.wait(alice.node.timeout(1s, outlast_cancellation(alice.node))), 7);
}

TEST_F(Timeouts, LeaveAStreamUsableAndNest) {
  auto [near, far] = bed.pair(alice, bob);
  std::array<char, 8> buffer{};
  expect_timeout(
      alice.node.timeout(2s, near.async_read_some(asio::buffer(buffer), asio::use_awaitable)), 2s);
  expect_timeout(alice.node.timeout(1s, alice.node.timeout(5s, read_exactly(near, 1))), 1s);
  expect_timeout(alice.node.timeout(5s, alice.node.timeout(-1s, read_exactly(near, 1))), 0s);
  bed.write(far, "late");
  EXPECT_EQ(bed.wait(alice.node.timeout(1s, read_exactly(near, 4))), "late");
}

TEST_F(Timeouts, ThatAreCancelledOrWhoseNodeClosesEndTheirTaskFirst) {
  for (const bool by_closing : {false, true}) {
    bool ended = false;
    const Job job = bed.start(alice.node.timeout(1min, sleep_and_note_end(bob.node, ended)));
    bed.world.run_for(1s);
    by_closing ? bed.wait(alice.node.close()) : job.cancel();
    EXPECT_TRUE(bed.run_until([&] { return job.ended(); }, 0s));
    EXPECT_EQ(job.error(), asio::error::operation_aborted);
    EXPECT_TRUE(ended);
  }
}

TEST(RealTimeouts, RaceTheirTasksOnAPoolOfThreads) {
  asio::thread_pool pool(4);
  NodeOptions options;
  options.listen = "127.0.0.1:0";
  options.network.difficulty = 0;
  Node node(pool.get_executor(), options);
  std::vector<std::future<void>> close_calls;
  close_calls.reserve(200);
  for (int i = 0; i < 200; ++i)
    close_calls.push_back(
        asio::co_spawn(pool, node.timeout(1ms, node.sleep(1ms)), asio::use_future));
  for (std::future<void>& call : close_calls) {
    const std::error_code error = error_from([&] { call.get(); });
    EXPECT_TRUE(!error || error == asio::error::timed_out) << error;
  }
  std::future<void> inside =
      asio::co_spawn(pool, node.run(node.timeout(1ms, node.sleep(1h))), asio::use_future);
  EXPECT_EQ(error_from([&] { inside.get(); }), asio::error::timed_out);
  std::future<void> slow =
      asio::co_spawn(pool, node.timeout(1ms, node.sleep(1h)), asio::use_future);
  EXPECT_EQ(error_from([&] { slow.get(); }), asio::error::timed_out);
  asio::co_spawn(pool, node.close(), asio::use_future).get();
  pool.join();
}

Task<> wait_with_own_node(asio::any_io_executor executor, bool& ended) {
  NodeOptions options;
  options.listen = "127.0.0.1:0";
  options.network.difficulty = 0;
  Node node(executor, options);
  co_await node.timeout(1h, sleep_and_note_end(node, ended));
}

TEST(RealTimeouts, GoWithTheirContext) {
  bool ended = false;
  {
    asio::io_context io;
    Job::start(io.get_executor(), wait_with_own_node(io.get_executor(), ended));
    io.poll();
    EXPECT_FALSE(ended);
  }
  EXPECT_TRUE(ended);
}

}  // namespace
}  // namespace warren::test
