#include <warren/message_stream.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class MessageStreams : public testing::Test {
 protected:
  MessageStreams() {
    auto ends = bed.pair(alice, bob);
    near = MessageStream(std::move(ends.first));
    far = MessageStream(std::move(ends.second));
  }

  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
  MessageStream near;
  MessageStream far;
};

TEST_F(MessageStreams, SendsThatOverlapArriveWholeAndInOrder) {
  const std::vector<std::string> messages = {noise(MessageStream::default_max_size), "", "a",
                                             noise(65'532, 1), noise(16'385, 2)};
  for (const std::string& message : messages) bed.start(near.send(message));
  for (const std::string& message : messages) EXPECT_TRUE(bed.wait(far.receive()) == message);
  bed.write(near.stream(), "plain");
  near = {};
  EXPECT_EQ(bed.read(far.stream(), 5), "plain");
  EXPECT_EQ(bed.finish(far.receive()).error(), asio::error::eof);
  EXPECT_EQ(error_from([&] { bed.wait(near.receive()); }), asio::error::bad_descriptor);
}

TEST_F(MessageStreams, AReceiveThatTimesOutLosesNothing) {
  for (const char byte : std::string("\3\0\0\0ab", 6)) {
    bed.write(near.stream(), {byte});
    EXPECT_EQ(bed.finish(bob.node.timeout(1s, far.receive())).error(), asio::error::timed_out);
  }
  const Job first = bed.start(far.receive());
  EXPECT_EQ(bed.finish(far.receive()).error(), asio::error::in_progress);
  first.cancel();
  bed.write(near.stream(), "c");
  EXPECT_EQ(bed.wait(far.receive()), "abc");
}

TEST_F(MessageStreams, OneOverTheLimitIsRefusedAtEitherEnd) {
  const std::string large(MessageStream::default_max_size + 1, 'x');
  EXPECT_EQ(error_from([&] { bed.wait(near.send(large)); }), asio::error::message_size);
  bed.wait(near.send("still works"));
  EXPECT_EQ(bed.wait(far.receive()), "still works");
  bed.write(near.stream(), "\xff\xff\xff\xff");
  EXPECT_EQ(bed.finish(far.receive()).error(), asio::error::message_size);
  EXPECT_FALSE(far.is_open());
  EXPECT_EQ(bed.finish(near.receive()).error(), asio::error::connection_reset);
  EXPECT_EQ(error_from([] { MessageStream(Stream(), SIZE_MAX); }), asio::error::invalid_argument);
}

TEST_F(MessageStreams, APartIsNeverTakenForAWhole) {
  bed.write(near.stream(), std::string("\3\0\0\0ab", 6));
  near.stream().shutdown_send();
  EXPECT_EQ(bed.finish(far.receive()).error(), Error::protocol_violation);

  const std::string large = noise(MessageStream::default_max_size);
  EXPECT_EQ(bed.finish(bob.node.timeout(1s, far.send(large))).error(), asio::error::timed_out);
  EXPECT_EQ(bed.finish(far.send("next")).error(), asio::error::operation_aborted);
  EXPECT_EQ(bed.finish(near.receive()).error(), asio::error::connection_reset);
}

TEST_F(MessageStreams, SendsThatWaitCanBeCancelledAndAreLimited) {
  bed.start(near.send(noise(MessageStream::default_max_size)));
  std::vector<Job> waiting(1023);
  for (std::size_t i = 0; i < waiting.size(); ++i)
    waiting[i] = bed.start(near.send(std::to_string(i)));
  EXPECT_EQ(bed.finish(near.send("too many")).error(), Error::limit_reached);
  waiting[0].cancel();
  EXPECT_EQ(bed.wait(far.receive()).size(), MessageStream::default_max_size);
  EXPECT_EQ(waiting[0].error(), asio::error::operation_aborted);
  for (std::size_t i = 1; i < waiting.size(); ++i)
    ASSERT_EQ(bed.wait(far.receive()), std::to_string(i));
}

}  // namespace
}  // namespace warren::test
