// Ordinary mistakes with handles, and what a completion handler may rely on.
#include <future>

#include <asio/bind_allocator.hpp>
#include <asio/read.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/use_future.hpp>
#include <asio/write.hpp>

#include <warren/community.hpp>
#include <warren/files.hpp>
#include <warren/mail.hpp>
#include <warren/pairing.hpp>
#include <warren/pubsub.hpp>
#include <warren/records.hpp>

#include "support/stream_pair.hpp"

namespace warren::test {
namespace {

class Misuse : public StreamPair {
 protected:
  struct Written {
    std::error_code error;
    std::size_t size = 0;
  };

  template <class Buffers>
  void start_write(const Buffers& buffers, std::optional<Written>& result) {
    asio::async_write(near, buffers, [&result](std::error_code error, std::size_t size) {
      result = {error, size};
    });
  }

  /// Leaves `handle` moved from.
  template <class Handle>
  static Handle move_out(Handle& handle) {
    return std::move(handle);
  }
};

TEST_F(Misuse, ASecondWriteIsRefusedAtAnyMomentBeforeAByteOfItGoes) {
  const std::string text = noise(1'000'000);
  std::optional<Written> first;
  std::list<std::optional<Written>> others;
  start_write(asio::buffer(text), first);
  const auto interfere = [&] {
    if (others.size() < 300) start_write(asio::buffer("intruder"), others.emplace_back());
  };
  interfere();
  bed.fabric().between_handlers = interfere;
  const std::string received = bed.read(far, text.size());
  bed.fabric().between_handlers = nullptr;
  EXPECT_TRUE(received == text);
  EXPECT_EQ(first.value().size, text.size());
  ASSERT_EQ(others.size(), 300);
  for (const std::optional<Written>& other : others) {
    EXPECT_EQ(other.value().error, asio::error::in_progress);
    EXPECT_EQ(other.value().size, 0);
  }
}

TEST_F(Misuse, NoWriteGetsBetweenTheBuffersOfAnother) {
  std::optional<Written> first;
  std::optional<Written> second;
  start_write(std::array{asio::buffer("head", 4), asio::buffer("body", 4)}, first);
  start_write(asio::buffer("xx", 2), second);
  EXPECT_EQ(bed.read(far, 8), "headbody");
  EXPECT_EQ(second.value().error, asio::error::in_progress);
}

TEST_F(Misuse, SmallWritesThatAreQueuedWholeFollowEachOther) {
  std::optional<Written> first;
  std::optional<Written> second;
  start_write(asio::buffer("one", 3), first);
  start_write(asio::buffer("two", 3), second);
  EXPECT_EQ(bed.read(far, 6), "onetwo");
}

TEST_F(Misuse, AnEmptyStreamFailsWithEveryKindOfHandler) {
  const Stream taken = move_out(near);
  Stream never_set;
  Stream with_executor(bed.world.get_executor());
  std::array<char, 1> byte{};
  for (Stream* stream : {&near, &never_set, &with_executor}) {
    EXPECT_FALSE(stream->is_open());
    stream->close();
    stream->abort();
    const std::vector<std::error_code> errors = {
        error_from([&] { stream->peer(); }),
        error_from([&] { stream->path(); }),
        error_from([&] { stream->shutdown_send(); }),
        error_from([&] { std::ignore = stream->flush(); }),
        error_from([&] { asio::async_write(*stream, asio::buffer(byte), asio::use_future).get(); }),
        bed.finish(asio::async_write(*stream, asio::buffer(byte), asio::use_awaitable)).error(),
        bed.finish(stream->async_read_some(asio::buffer(byte), asio::use_awaitable)).error()};
    EXPECT_EQ(errors, std::vector<std::error_code>(errors.size(), asio::error::bad_descriptor));
  }
  std::error_code heard;
  const auto callback = [&heard](std::error_code error, std::size_t) { heard = error; };
  EXPECT_EQ(error_from([&] { near.async_read_some(asio::buffer(byte), callback); }),
            asio::error::bad_descriptor);
  EXPECT_EQ(error_from([&] { near.get_executor(); }), asio::error::bad_descriptor);
  with_executor.async_read_some(asio::buffer(byte), callback);
  bed.world.run_for(1ms);
  EXPECT_EQ(heard, asio::error::bad_descriptor);
}

TEST_F(Misuse, AMovedFromNodeThrowsAtEveryCall) {
  Node node = alice.node.borrow();
  const Node taken = move_out(node);
  EXPECT_TRUE(taken.is_open());
  EXPECT_FALSE(node.is_open());
  const std::function<void()> work = [] {};
  const std::vector<std::error_code> errors = {
      error_from([&] { node.id(); }),
      error_from([&] { node.borrow(); }),
      error_from([&] { node.get_executor(); }),
      error_from([&] { node.status(); }),
      error_from([&] { node.statistics(); }),
      error_from([&] { node.now(); }),
      error_from([&] { node.listen("x"); }),
      error_from([&] { node.datagrams("x"); }),
      error_from([&] { node.listen_for_requests("x"); }),
      error_from([&] { node.task_scope(); }),
      error_from([&] { bed.wait(node.join()); }),
      error_from([&] { bed.wait(node.connect(bob.id(), "x")); }),
      error_from([&] { bed.wait(node.devices(bob.id())); }),
      error_from([&] { bed.wait(node.request(bob.id(), "x", "")); }),
      error_from([&] { bed.wait(node.ping(bob.id())); }),
      error_from([&] { bed.wait(node.diagnose()); }),
      error_from([&] { bed.wait(node.sleep(1s)); }),
      error_from([&] { bed.wait(node.offload(work)); }),
      error_from([&] { bed.wait(node.close()); }),
      error_from([&] { bed.wait(records::put(node, "x", "")); }),
      error_from([&] { bed.wait(pairing::invite(node)); }),
      error_from([&] { bed.wait(Community::join(node, "x", "y")); }),
      error_from([&] { bed.wait(files::send(node, bob.id(), {})); }),
      error_from([&] { const mail::Mailbox mailbox(node); })};
  EXPECT_EQ(errors, std::vector<std::error_code>(errors.size(), asio::error::bad_descriptor));
}

TEST_F(Misuse, OtherEmptyHandlesAreClosed) {
  EXPECT_FALSE(Listener().is_open() || DatagramSocket().is_open() || RequestListener().is_open() ||
               Community().is_open() || pairing::Invitation().is_open());
  const std::vector<std::error_code> errors = {
      error_from([&] { bed.wait(Listener().accept()); }),
      error_from([&] { bed.wait(DatagramSocket().receive()); }),
      error_from([&] { bed.wait(DatagramSocket().send(bob.id(), "")); }),
      error_from([&] { bed.wait(RequestListener().accept()); }),
      error_from([&] { bed.wait(Community().receive()); }),
      error_from([&] { bed.wait(Community().send_to_all("")); }),
      error_from([&] { bed.wait(pairing::Invitation().accept()); })};
  EXPECT_EQ(errors, std::vector<std::error_code>(errors.size(), asio::error::operation_aborted));

  mail::Mailbox mailbox(alice.node);
  const mail::Mailbox taken = move_out(mailbox);
  EXPECT_FALSE(mailbox.is_open());
  EXPECT_EQ(error_from([&] { bed.wait(mailbox.receive()); }), asio::error::bad_descriptor);
  EXPECT_EQ(error_from([&] { bed.wait(mailbox.collect()); }), asio::error::bad_descriptor);
  EXPECT_EQ(error_from([&] { bed.wait(mailbox.acknowledge({})); }), asio::error::bad_descriptor);
}

TEST_F(Misuse, HandlesAreOpenUntilTheyOrTheirNodeClose) {
  const Listener listener = alice.node.listen("x");
  DatagramSocket socket = alice.node.datagrams("x");
  const mail::Mailbox mailbox(alice.node);
  const Community community = bed.wait(Community::join(alice.node, "x", Community::make_secret()));
  EXPECT_TRUE(near.is_open() && socket.is_open());
  near.close();
  socket.close();
  EXPECT_FALSE(near.is_open() || socket.is_open());
  EXPECT_TRUE(alice.node.is_open() && listener.is_open() && mailbox.is_open() &&
              community.is_open());
  bed.wait(alice.node.close());
  EXPECT_FALSE(alice.node.is_open() || listener.is_open() || mailbox.is_open() ||
               community.is_open());
}

TEST_F(Misuse, NoServiceIsOpenOnceItsNodeIsClosedOrDestroyed) {
  const Scratch scratch;
  for (Member* member : {&alice, &bob}) {
    Node& node = member->node;
    const auto anyone = [](const NodeId&) { return true; };
    const std::tuple handles{node.borrow(),
                             node.listen("x"),
                             node.datagrams("x"),
                             node.listen_for_requests("x"),
                             node.events(),
                             mail::Mailbox(node),
                             files::Receiver(node, scratch / "in", anyone),
                             bed.wait(pubsub::subscribe(node, "x")),
                             bed.wait(pairing::invite(node)),
                             bed.wait(Community::join(node, "x", Community::make_secret()))};
    const auto are_open = [](const auto&... handle) { return std::vector{handle.is_open()...}; };
    constexpr std::size_t count = std::tuple_size_v<decltype(handles)>;
    EXPECT_EQ(std::apply(are_open, handles), std::vector(count, true));
    if (member == &alice) {
      bed.wait(node.close());
    } else {
      move_out(node);
    }
    EXPECT_EQ(std::apply(are_open, handles), std::vector(count, false));
  }
}

TEST(Errors, ABadDifficultyIsAnInvalidArgumentByEitherName) {
  Network network;
  network.difficulty = 33;
  const std::error_code error = error_from([&] { Identity::generate(network); });
  EXPECT_EQ(error, asio::error::invalid_argument);
  EXPECT_EQ(error, std::errc::invalid_argument);
  EXPECT_NE(error, asio::error::message_size);
  EXPECT_NE(std::make_error_code(std::errc::timed_out), asio::error::invalid_argument);
}

/// Knows how many blocks it has given out and not got back.
template <class Value>
struct CountingAllocator {
  using value_type = Value;

  explicit CountingAllocator(int& count) : blocks(&count) {}
  template <class Other>
  explicit(false) CountingAllocator(const CountingAllocator<Other>& other) : blocks(other.blocks) {}

  Value* allocate(std::size_t count) {
    ++*blocks;
    return std::allocator<Value>().allocate(count);
  }
  void deallocate(Value* memory, std::size_t count) {
    --*blocks;
    std::allocator<Value>().deallocate(memory, count);
  }
  bool operator==(const CountingAllocator&) const = default;

  int* blocks;
};

TEST_F(Misuse, AnOperationLivesInItsHandlersMemoryAndReturnsThatFirst) {
  int blocks = 0;
  std::optional<int> blocks_in_handler;
  std::array<char, 1> byte{};
  const auto handler = [&](std::error_code, std::size_t) { blocks_in_handler = blocks; };
  asio::async_read(far, asio::buffer(byte),
                   asio::bind_allocator(CountingAllocator<char>(blocks), handler));
  EXPECT_EQ(blocks, 1);
  bed.write(near, "x");
  bed.world.run_for(1s);
  EXPECT_EQ(blocks_in_handler, 0);
}

}  // namespace
}  // namespace warren::test
