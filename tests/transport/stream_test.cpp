#include <future>

#include <asio/use_awaitable.hpp>
#include <asio/use_future.hpp>

#include "support/stream_pair.hpp"

namespace warren::test {
namespace {

class Streams : public StreamPair {};

TEST_F(Streams, EachEndKnowsTheOther) {
  EXPECT_EQ(near.peer(), bob.id());
  EXPECT_EQ(far.peer(), alice.id());
}

/// Alice has sent all that Bob's session takes, on streams that he does not read.
class FullSession : public Streams {
 protected:
  FullSession() {
    stream = alice.core().connections().all().at(0)->session()->open_stream("early");
    while (unread.size() < 100) unread.push_back(bed.pair(alice, bob));
    for (auto& ends : unread) bed.write(ends.first, std::string(StreamState::max_unsent, 'x'));
    bed.world.run_for(5s);
  }

  Listener listener = bob.node.listen("early");
  std::weak_ptr<StreamState> stream;
  std::list<std::pair<Stream, Stream>> unread;
};

TEST_F(FullSession, StillCarriesDatagramsAtOnce) {
  DatagramSocket from = alice.node.datagrams("voice");
  DatagramSocket to = bob.node.datagrams("voice");
  for (int i = 0; i < 4; ++i) {
    const Duration start = bed.world.now();
    bed.wait(from.send(bob.id(), "x"));
    bed.wait(to.receive());
    EXPECT_LT(bed.world.now() - start, 30ms);
    bed.world.run_for(1s);
  }
}

TEST_F(FullSession, ForgetsAStreamThatEndsWhileItWaitsForRoom) {
  stream.lock()->shutdown_send();
  bed.world.run_for(1s);
  stream.lock()->abort(ResetCode::aborted);
  bed.world.run_for(1s);
  EXPECT_TRUE(stream.expired());
}

TEST_F(Streams, HalfCloseLeavesTheOtherDirectionOpen) {
  bed.write(near, "question");
  near.shutdown_send();
  EXPECT_EQ(bed.wait(read_to_end(far)), "question");
  bed.write(far, "answer");
  far.close();
  EXPECT_EQ(bed.wait(read_to_end(near)), "answer");
  EXPECT_EQ(bed.finish(write_all(near, "more")).error(), asio::error::broken_pipe);
}

TEST_F(Streams, WriterWaitsForAReaderAndOtherStreamsDoNot) {
  const std::string bulk = noise(3 << 20);
  const Job writer = bed.start(write_all(near, bulk));
  bed.world.run_for(20s);
  EXPECT_FALSE(writer.ended());
  EXPECT_LE(bob.core().sessions().buffers.total(), 257 << 10);
  bed.serve_echo(bob);
  EXPECT_EQ(bed.echo(alice, bob.id()), "hello");
  EXPECT_TRUE(bed.read(far, bulk.size()) == bulk);
  EXPECT_TRUE(writer.ended());
}

TEST_F(Streams, AbortIsNotMistakenForTheEnd) {
  bed.write(near, "part");
  near.abort();
  EXPECT_EQ(bed.finish(read_to_end(far)).error(), asio::error::connection_reset);
}

TEST_F(Streams, BlockedWriterLearnsThatTheReaderClosed) {
  const Job writer = bed.start(write_all(near, noise(3 << 20)));
  bed.world.run_for(2s);
  far.close();
  bed.world.run_for(2s);
  EXPECT_EQ(writer.error(), asio::error::broken_pipe);
}

TEST_F(Streams, BlockedWriterLearnsItEvenIfItReadsNothingItself) {
  const Job writer = bed.start(write_all(near, noise(3 << 20)));
  bed.write(far, noise(400'000));
  bed.world.run_for(2s);
  far.close();
  bed.world.run_for(2s);
  EXPECT_EQ(writer.error(), asio::error::broken_pipe);
}

TEST_F(Streams, PeerThatClosesAtOnceStillAcknowledgesTheLastBytes) {
  bed.world.run_for(5s);
  bed.write(far, "last");
  const Job flush = bed.start(far.flush());
  EXPECT_EQ(bed.read(near, 4), "last");
  bed.wait(alice.node.close());
  bed.world.run_for(1s);
  EXPECT_TRUE(flush.ended());
  EXPECT_FALSE(flush.error());
}

/// As if other sessions held that much, none of them more than 64 KiB.
std::list<BufferBudget::Share> fill(BufferBudget& budget, std::size_t size) {
  std::list<BufferBudget::Share> shares;
  for (; size > 0; size -= 64 << 10)
    shares.emplace_back(budget, [] { FAIL() << "a small share must stay"; }).set(64 << 10);
  return shares;
}

TEST_F(Streams, FullBuffersCloseTheSessionThatHoldsMostEvenIfItIsQuiet) {
  BufferBudget& budget = bob.core().sessions().buffers;
  const auto others = fill(budget, BufferBudget::limit - (256 << 10));
  bed.write(near, noise(200 << 10));
  bed.world.run_for(5s);
  auto second = bed.pair(bed.add(), bob);
  bed.write(second.first, noise(100 << 10));
  bed.world.run_for(5s);
  EXPECT_EQ(bed.finish(write_all(near, "more")).error(), asio::error::connection_reset);
  EXPECT_TRUE(bed.read(second.second, 100 << 10) == noise(100 << 10));
  EXPECT_EQ(budget.total(), BufferBudget::limit - (255 << 10));
}

TEST_F(Streams, WritersGetLittleRoomWhileBuffersAreShortAndStillFinish) {
  const auto others = fill(alice.core().sessions().buffers, BufferBudget::ample);
  const std::string bulk = noise(1 << 20);
  EXPECT_EQ(bed.wait(near.async_write_some(asio::buffer(bulk), asio::use_awaitable)),
            StreamState::least_unsent);
  bed.start(write_all(near, bulk.substr(StreamState::least_unsent)));
  EXPECT_TRUE(bed.read(far, bulk.size()) == bulk);
}

TEST_F(Streams, EndedStreamsLeaveNothingInTheBuffers) {
  bed.start(write_all(near, noise(1 << 20)));
  bed.write(far, noise(100 << 10));
  bed.world.run_for(1s);
  near.abort();
  far.close();
  bed.world.run_for(5s);
  EXPECT_EQ(alice.core().sessions().buffers.total(), 0U);
  EXPECT_EQ(bob.core().sessions().buffers.total(), 0U);
}

TEST_F(Streams, CancelledReadLosesNothing) {
  const Job reader = bed.start(read_exactly(far, 4));
  bed.world.run_for(1s);
  reader.cancel();
  bed.write(near, "kept");
  EXPECT_EQ(bed.read(far, 4), "kept");
  EXPECT_EQ(reader.error(), asio::error::operation_aborted);
}

TEST_F(Streams, FlushWaitsUntilThePeerHasTheBytes) {
  bob.host.link().down = true;
  bed.write(near, "words");
  const Job flush = bed.start(near.flush());
  bed.world.run_for(3s);
  EXPECT_FALSE(flush.ended());
  bob.host.link().down = false;
  ASSERT_TRUE(bed.run_until([&] { return flush.ended(); }, 10s));
  EXPECT_FALSE(flush.error());
  bed.kill(alice);
  EXPECT_EQ(bed.read(far, 5), "words");
}

TEST_F(Streams, AnyCompletionTokenWorks) {
  std::size_t written = 0;
  near.async_write_some(asio::buffer("abc", 3),
                        [&](std::error_code, std::size_t size) { written = size; });
  std::array<char, 8> buffer{};
  std::future<std::size_t> read = far.async_read_some(asio::buffer(buffer), asio::use_future);
  bed.world.run_for(1s);
  EXPECT_EQ(written, 3);
  EXPECT_EQ(read.get(), 3);
  EXPECT_STREQ(buffer.data(), "abc");
}

TEST_F(Streams, ClosingTheNodeDeliversWhatWasFinished) {
  bed.write(near, noise(200'000));
  near.close();
  bed.wait(alice.node.close());
  bed.world.run_for(1s);
  EXPECT_EQ(bob.node.status().sessions, 0);
  EXPECT_TRUE(bed.wait(read_to_end(far)) == noise(200'000));
}

TEST_F(Streams, SilentPeerEndsInATimeout) {
  bed.kill(bob);
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.finish(read_to_end(near)).error(), asio::error::timed_out);
  EXPECT_LE(bed.world.now() - start, 31s);
}

TEST_F(Streams, IdleStreamOutlastsEveryTimeout) {
  bed.world.run_for(20min);
  bed.write(far, "still here");
  EXPECT_EQ(bed.read(near, 10), "still here");
}

TEST_F(Streams, OneSessionHoldsItsLimitOfStreamsAndRefusesTheNext) {
  Listener listener = bob.node.listen("many");
  std::vector<Stream> open;
  while (open.size() < 2 * (Session::max_streams - 1)) {
    open.push_back(bed.wait(alice.node.connect(bob.id(), "many")));
    open.push_back(bed.wait(listener.accept()));
  }
  EXPECT_EQ(alice.node.status().sessions, 1);
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), "many")).error(), Error::limit_reached);
  open.resize(open.size() - 2);
  EXPECT_FALSE(bed.finish(alice.node.connect(bob.id(), "many")).error());
}

TEST_F(Streams, TamperedAndReplayedPacketsDoNotChangeTheData) {
  Random random(Key{});
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    SimPacket tampered = packet;
    tampered.bytes[random.below(tampered.bytes.size())] ^= 1;
    bed.fabric().inject(tampered);
    bed.fabric().at(bed.fabric().now() + 300ms, [this, packet] { bed.fabric().inject(packet); });
    return true;
  };
  bed.serve_echo(bob);
  EXPECT_TRUE(bed.echo(alice, bob.id(), noise(300'000)) == noise(300'000));
  bed.fabric().tap = nullptr;
}

}  // namespace
}  // namespace warren::test
