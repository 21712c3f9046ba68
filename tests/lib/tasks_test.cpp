#include "support/testbed.hpp"

namespace warren::test {
namespace {

class NodeTasks : public testing::Test {
 protected:
  /// Only a cancellation ends it: the world's clock knows nothing of the node.
  Task<> linger() {
    ++started;
    const OnExit count([this] { ++unwound; });
    co_await bed.world.sleep(1000h);
  }

  int started = 0;
  int unwound = 0;
  Testbed bed{3};
  Member& alice = bed.add();
};

TEST_F(NodeTasks, SleepFollowsTheSimulatedClock) {
  const Duration start = bed.world.now();
  bed.wait(alice.node.sleep(90s));
  EXPECT_EQ(bed.world.now() - start, 90s);
  bed.wait(alice.node.sleep(-1s));
  EXPECT_EQ(bed.world.now() - start, 90s);
}

TEST_F(NodeTasks, LongestSleepEndsOnlyWithItsCallerOrItsNode) {
  const Job first = bed.start(alice.node.sleep(Duration::max()));
  const Job second = bed.start(alice.node.sleep(Duration::max()));
  bed.world.run_for(1min);
  first.cancel();
  bed.world.run_for(1s);
  EXPECT_EQ(first.error(), asio::error::operation_aborted);
  EXPECT_FALSE(second.ended());
  bed.wait(alice.node.close());
  bed.world.run_for(0s);
  EXPECT_EQ(second.error(), asio::error::operation_aborted);
  EXPECT_EQ(bed.finish(alice.node.sleep(0s)).error(), asio::error::operation_aborted);
}

TEST_F(NodeTasks, OffloadRethrowsAndCallsNothingOnAClosedNode) {
  const std::function<void()> work = [this] {
    if (++started == 2) throw std::system_error(Error::refused);
  };
  EXPECT_FALSE(bed.finish(alice.node.offload(work)).error());
  EXPECT_EQ(bed.finish(alice.node.offload(work)).error(), Error::refused);
  bed.wait(alice.node.close());
  EXPECT_EQ(bed.finish(alice.node.offload(work)).error(), asio::error::operation_aborted);
  EXPECT_EQ(started, 2);
}

TEST_F(NodeTasks, RunEndsWithItsCallerOrItsNode) {
  const Job first = bed.start(alice.node.run(linger()));
  const Job second = bed.start(alice.node.run(linger()));
  bed.world.run_for(1s);
  first.cancel();
  bed.world.run_for(1s);
  EXPECT_EQ(unwound, 1);
  bed.wait(alice.node.close());
  EXPECT_EQ(unwound, 2);
  bed.world.run_for(0s);
  EXPECT_EQ(second.error(), asio::error::operation_aborted);
}

TEST_F(NodeTasks, ScopeEndsWithItsHandleOrItsNode) {
  TaskScope first = alice.node.task_scope();
  TaskScope second = alice.node.task_scope();
  first.spawn(linger());
  second.spawn(linger());
  bed.world.run_for(1s);
  first = {};
  bed.world.run_for(1s);
  EXPECT_EQ(unwound, 1);
  bed.wait(alice.node.close());
  EXPECT_EQ(unwound, 2);
  first.spawn(linger());
  second.spawn(linger());
  bed.world.run_for(1s);
  EXPECT_EQ(started, 2);
}

TEST_F(NodeTasks, ScopeGoesOnWhileCloseDelivers) {
  auto [ours, theirs] = bed.pair(alice, bed.add());
  alice.host.link().bits_per_second = 100'000;
  bed.write(ours, noise(100'000));
  ours.close();
  TaskScope scope = alice.node.task_scope();
  scope.spawn(linger());
  const Job closing = bed.start(alice.node.close());
  bed.wait(alice.node.sleep(1s));
  EXPECT_EQ(unwound, 0);
  ASSERT_TRUE(bed.run_until([&] { return closing.ended(); }, 1min));
  EXPECT_EQ(unwound, 1);
}

TEST_F(NodeTasks, BorrowedHandleFollowsAMoveAndOwnsNothing) {
  const NodeId router = bed.router(0).id();
  Node borrowed = alice.node.borrow();
  std::optional<Node> owner(std::move(alice.node));
  alice.node = owner->borrow();
  borrowed = borrowed.borrow();
  EXPECT_FALSE(bed.finish(borrowed.ping(router)).error());
  owner.reset();
  EXPECT_EQ(bed.finish(borrowed.ping(router)).error(), asio::error::operation_aborted);
}

}  // namespace
}  // namespace warren::test
