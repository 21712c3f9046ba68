// Nodes on a pool of threads, used from other threads.
#include <asio/bind_executor.hpp>

#include <warren/friends.hpp>
#include <warren/pairing.hpp>

#include "support/threads.hpp"

namespace warren::test {
namespace {

/// What is too slow to repeat for each kind of executor, or needs several threads in it.
class OnAPool : public OtherThreads {};
INSTANTIATE_TEST_SUITE_P(Threads, OnAPool, testing::Values(ExecutorKind::pool));

TEST_P(OnAPool, ACodeIsRedeemed) {
  wait(client.join());
  pairing::Invitation invitation = wait(pairing::invite(*server));
  std::future<Stream> accepted = start(invitation.accept());
  const Stream stream = wait(pairing::redeem(client, invitation.code()));
  EXPECT_EQ(accepted.get().peer(), client.id());
  EXPECT_FALSE(invitation.is_open());
}

TEST_P(OnAPool, FriendsConnect) {
  NodeOptions options = loopback_options();
  options.friends_only = true;
  const Identity ann_key = Identity::generate(options.network);
  const Identity bob_key = Identity::generate(options.network);
  options.identity = ann_key;
  options.friends = {friends::card(bob_key, options.network)};
  Node ann(pool.get_executor(), options);
  Listener door = ann.listen("test");
  options.identity = bob_key;
  options.friends = {friends::card(ann_key, options.network, ann.status().local_address)};
  Node bob(pool.get_executor(), options);
  const Stream stream = wait(bob.connect(ann.id(), "test"));
  EXPECT_EQ(wait(door.accept()).peer(), bob.id());
  EXPECT_EQ(bob.status().friends, std::vector{ann.id()});
}

asio::awaitable<void> call_across(Node& other, Latch& both_inside, std::string& address) {
  both_inside.count_down();
  both_inside.wait();
  address = other.status().local_address;
  co_return;
}

TEST_P(OnAPool, TwoNodesCallEachOtherFromInsideAtOnce) {
  Latch both_inside(2);
  std::array<std::string, 2> addresses;
  auto first = start(server->run(call_across(client, both_inside, addresses[0])));
  wait(client.run(call_across(*server, both_inside, addresses[1])));
  first.get();
  EXPECT_EQ(addresses[0], client.status().local_address);
  EXPECT_EQ(addresses[1], server->status().local_address);
}

TEST_P(OnAPool, AHandlerMayWaitForAThreadThatUsesTheNode) {
  auto [near, far] = connect();
  std::promise<bool> open;
  near.async_write_some(
      asio::buffer("x", 1), [&open, &stream = near](std::error_code, std::size_t) {
        open.set_value(std::async(std::launch::async, &Stream::is_open, &stream).get());
      });
  EXPECT_TRUE(open.get_future().get());
}

TEST_P(OnAPool, AHandlerRunsOnItsOwnExecutor) {
  auto [near, far] = connect();
  const auto strand = asio::make_strand(callers);
  const std::string text = counted_text(200'000);
  std::promise<bool> on_strand;
  const auto note = [&](std::error_code, std::size_t) {
    on_strand.set_value(strand.running_in_this_thread());
  };
  asio::async_write(near, asio::buffer(text), asio::bind_executor(strand, note));
  EXPECT_TRUE(on_strand.get_future().get());
  asio::post(strand, asio::use_future).get();
}

}  // namespace
}  // namespace warren::test
