// Sending from a source of unknown size, and receiving into a sink.
#include "support/folders.hpp"

namespace warren::test {
namespace {

class FileStreams : public Folders {
 protected:
  void receive_into(std::string& output, std::uint64_t max_size = UINT64_MAX) {
    receiver.reset();
    bed.world.run_for(0s);
    const files::Sink sink = [&output](ByteView bytes) { output += text_of(bytes); };
    receiver.emplace(bob.node, sink, anyone, files::ReceiveOptions{.max_size = max_size}, nullptr);
  }

  Task<files::Transfer> streaming(const std::string& content, bool then_fail = false) {
    const auto source = [content, then_fail, done = std::size_t{0}](ByteSpan room) mutable {
      if (then_fail && done == content.size())
        throw std::system_error(make_error_code(std::errc::io_error));
      const std::size_t size = std::min({room.size(), content.size() - done, std::size_t{50'000}});
      std::ranges::copy(bytes_of(content).subspan(done, size), room.begin());
      done += size;
      return size;
    };
    return files::send_stream(alice.node, bob.id(), "x.tar", source);
  }
};

TEST_F(FileStreams, StreamArrivesWholeOrNotAtAll) {
  const std::string content = noise(400'000);
  receive(IfExists::fail, content.size());
  EXPECT_EQ(bed.finish(streaming(content + "!")).error(), Error::transfer_failed);
  EXPECT_EQ(receipt().error, Error::transfer_failed);
  EXPECT_EQ(account_of(finish(streaming(content, true))),
            Lines{"x.tar cannot be read: Input/output error"});
  interrupt(streaming(content), 100'000);
  EXPECT_TRUE(fs::is_empty(scratch / "in"));
  EXPECT_EQ(finish(streaming(content)).bytes, content.size());
  EXPECT_TRUE(scratch.read("in/x.tar") == content);
  if (has_posix_files) {
    EXPECT_EQ(mode("in/x.tar"), 0600);
  }
}

TEST_F(FileStreams, StreamIsOfferedAsLargerThanAnyLimit) {
  receiver->set_approval(
      [](files::Offer offer) -> Task<bool> { co_return offer.total_bytes < 1ULL << 62; });
  EXPECT_EQ(bed.finish(streaming("x")).error(), Error::refused);
}

TEST_F(FileStreams, SinkTakesOneFileWithItsHolesAndThenNoMore) {
  std::string output;
  receive_into(output);
  write_sparse("out/disk", {5 << 20}, 6 << 20);
  EXPECT_NE(bed.finish(sending("out")).message().find("single file"), std::string::npos);
  EXPECT_EQ(receipt().error, Error::transfer_failed);
  send("out/disk");
  EXPECT_TRUE(output == scratch.read("out/disk"));
  EXPECT_EQ(bed.finish(sending("out/disk")).error(), Error::refused);
}

TEST_F(FileStreams, SinkHasAnErrorIfTheStreamBreaksOff) {
  std::string output;
  receive_into(output);
  finish(streaming("start", true));
  EXPECT_TRUE(failed);
  EXPECT_EQ(output, "start");
}

}  // namespace
}  // namespace warren::test
