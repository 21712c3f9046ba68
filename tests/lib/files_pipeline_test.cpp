#include "lib/services/files/block.hpp"
#include "lib/services/files/block_planner.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

std::string framed(const google::protobuf::MessageLite& message) {
  return field_of(encode(static_cast<std::uint32_t>(message.ByteSizeLong()))) +
         message.SerializeAsString();
}

std::string framed_block(std::size_t size, const std::string& payload, bool compressed) {
  wire::FilesFrame frame;
  frame.mutable_block()->set_size(static_cast<std::uint32_t>(size));
  if (compressed)
    frame.mutable_block()->set_compressed_size(static_cast<std::uint32_t>(payload.size()));
  return framed(frame) + payload;
}

std::string framed_batch(const std::string& path = {}, bool folder = false) {
  wire::FilesFrame frame;
  wire::FileBatch& batch = *frame.mutable_batch();
  if (!path.empty()) batch.add_entries()->set_path(path);
  if (folder) batch.mutable_entries(0)->set_folder(true);
  return framed(frame);
}

std::string compressed_zeros(std::size_t size) {
  Block block;
  std::ranges::fill(block.reset(size), 0);
  block.compress(1);
  return field_of(block.payload());
}

/// Lines from a small stock, in no order.
std::string prose(std::size_t size) {
  std::string text;
  for (const char choice : noise(size / 16))
    text += "statement(" + std::to_string(1'000 + static_cast<std::uint8_t>(choice)) + ");";
  return text;
}

class FilePipeline : public testing::Test {
 protected:
  FilePipeline() { alice.host.link().bits_per_second = 20'000'000; }

  Task<files::Transfer> send(const std::string& name) {
    return files::send(alice.node, bob.id(), {scratch / name},
                       [this](const files::Transfer& transfer) { sent = transfer.bytes; });
  }
  files::Receipt receipt() { return bed.wait(receiver.next()); }

  Member& add_far_away() {
    sim::HostOptions where = bed.site(Site::open);
    where.link = {.delay = 340ms, .bits_per_second = 20'000'000, .queue = 700ms};
    return bed.add(where, bed.options());
  }

  /// Both from the connect until the sender knows that all has arrived.
  Duration time_to_send(Member& carol, const std::string& name) {
    const Duration start = bed.world.now();
    bed.wait(files::send(carol.node, bob.id(), {scratch / name}));
    return bed.world.now() - start;
  }
  Duration time_to_stream(Member& carol, std::size_t size) {
    const Duration start = bed.world.now();
    auto [near, far] = bed.pair(carol, bob);
    const Job reading = bed.start(read_exactly(far, size));
    bed.write(near, noise(size));
    bed.wait(near.flush());
    EXPECT_TRUE(bed.run_until([&] { return reading.ended(); }, 1s));
    return bed.world.now() - start;
  }

  /// Offers and announces one file of `size` bytes in version 2, and then sends `rest`.
  files::Receipt after_announcing(std::uint64_t size, const std::string& rest) {
    wire::FilesHello hello;
    hello.set_version(2);
    hello.set_total_files(1);
    hello.set_total_bytes(size);
    hello.add_roots("file");
    wire::FileBatch batch;
    batch.add_entries()->set_path("file");
    batch.mutable_entries(0)->set_size(size);
    Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
    bed.write(stream, framed(hello) + framed(batch) + rest);
    return receipt();
  }

  static Task<bool> agree(files::Offer /*offer*/) { co_return true; }
  Task<bool> agree_after_removing(std::string name, files::Offer /*offer*/) {
    std::filesystem::remove_all(scratch / name);
    co_return true;
  }

  Scratch scratch;
  Testbed bed{3};
  Member& alice = bed.add(Site::open);
  Member& bob = bed.add(Site::open);
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  files::Receiver receiver{bob.node, scratch / "in", [](const NodeId&) { return true; },
                           [this](const files::Transfer& transfer) { received = transfer.bytes; }};
};

TEST_F(FilePipeline, ManyBatchesKeepALongLinkAsFullAsAStream) {
  for (int i = 0; i < 7000; ++i) scratch.write("out/" + std::to_string(i), noise(1000, i));
  // The names travel too, and the first answer is the one round trip that a stream does not need.
  const Duration stream = time_to_stream(add_far_away(), 7000 * 1035);
  const Duration files = time_to_send(add_far_away(), "out");
  RecordProperty("stream_ms", static_cast<int>(stream / 1ms));
  RecordProperty("files_ms", static_cast<int>(files / 1ms));
  EXPECT_LT(files, stream + 2 * 700ms);
  EXPECT_EQ(receipt().transfer.files, 7000);
  EXPECT_EQ(scratch.read("in/out/6999"), noise(1000, 6999));
}

TEST_F(FilePipeline, TextIsCompressedAndNoiseDoesNotGrow) {
  const std::string mixed = noise(1 << 20) + prose(8 << 20) + noise(1 << 20, 1);
  for (const auto& [content, most] : {std::pair{mixed, 0.35}, {noise(2 << 20), 1.1}}) {
    const std::string name = std::to_string(content.size());
    scratch.write(name, content);
    const std::uint64_t before = bob.host.traffic().bytes_received;
    bed.wait(send(name));
    EXPECT_LT(bob.host.traffic().bytes_received - before,
              most * static_cast<double>(content.size()));
    EXPECT_TRUE(scratch.read("in/" + name) == content);
  }
}

TEST_F(FilePipeline, SenderReadsLittleAheadOfASlowLink) {
  alice.host.link().bits_per_second = 2'000'000;
  scratch.write("big", noise(8 << 20));
  const Job sending = bed.start(send("big"));
  ASSERT_TRUE(bed.run_until([&] { return received > 1 << 20; }, 1min));
  // It comes upon the new end only if it has not read past it.
  std::filesystem::resize_file(scratch / "big", 2 << 20);
  EXPECT_EQ(receipt().error, asio::error::connection_reset);
  EXPECT_LE(sent, 2 << 20);
}

TEST_F(FilePipeline, LongHeldPartIsComparedToItsLastByte) {
  std::string content = noise(20 << 20);
  scratch.write("big", content);
  scratch.write("in/big", content);
  EXPECT_EQ(bed.wait(send("big")).reused_bytes, content.size());
  content.back() ^= 1;
  scratch.write("in/big", content);
  EXPECT_NE(bed.finish(send("big")).message().find("exists already"), std::string::npos);
}

TEST_F(FilePipeline, ReceiverIsToldThatAFileChanged) {
  scratch.write("out/big", noise(3 << 20));
  const Job sending = bed.start(send("out"));
  ASSERT_TRUE(bed.run_until([&] { return received > 0; }, 1min));
  scratch.write("out/big", noise((3 << 20) + 1));
  const files::Receipt ended = receipt();
  EXPECT_EQ(ended.error, asio::error::connection_reset);
  EXPECT_EQ(ended.message, "the sender says: out/big changed while it was being sent");
  EXPECT_FALSE(std::filesystem::exists(scratch / "in/out"));
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1s));
  EXPECT_EQ(sending.error(), Error::transfer_failed);
}

TEST_F(FilePipeline, ReceiverIsToldThatAFileCannotBeReadEvenIfItIsEmpty) {
  scratch.write("out/empty", "");
  receiver.set_approval(
      [this](files::Offer offer) { return agree_after_removing("out/empty", std::move(offer)); });
  EXPECT_EQ(bed.finish(send("out")).error(), std::errc::no_such_file_or_directory);
  EXPECT_EQ(receipt().message, "the sender says: cannot read out/empty: No such file or directory");
  EXPECT_FALSE(std::filesystem::exists(scratch / "in/out"));
}

TEST_F(FilePipeline, ReceiverIsToldThatAFolderVanishedDuringTheConnect) {
  scratch.write("out/file", "x");
  const Job sending = bed.start(send("out"));
  bed.world.run_for(1ms);
  std::filesystem::remove_all(scratch / "out");
  EXPECT_EQ(receipt().message, "the sender says: cannot list its files: No such file or directory");
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1s));
  EXPECT_EQ(sending.error(), std::errc::no_such_file_or_directory);
}

TEST_F(FilePipeline, SendersWordsStayShortText) {
  wire::FilesFrame frame;
  frame.set_failure("\x1b[2J" + std::string(100'000, 'x'));
  const std::string message = after_announcing(1, framed(frame)).message;
  EXPECT_TRUE(message.starts_with("the sender says: \\x1b[2Jxx"));
  EXPECT_LT(message.size(), 1100);
}

TEST_F(FilePipeline, NoBlockExpandsBeyondItsLimitItsHeaderOrTheOffer) {
  receiver.set_approval(agree);
  constexpr std::size_t limit = max_expanded_size;
  const std::string small = compressed_zeros(500);
  for (const auto& [size, blocks] : std::vector<std::pair<std::size_t, std::string>>{
           {8 * limit, framed_block(limit + 1, compressed_zeros(limit + 1), true)},
           {8 * limit, framed_block(max_block_size + 1, "", false)},
           {8 * limit, framed_block(0, "", false)},
           {1000, framed_block(1002, compressed_zeros(1002), true)},
           {1000, framed_block(1001, compressed_zeros(limit), true)},
           {1000, framed_block(1001, small, true)},
           {1000, framed_block(1000, small + small, true)},
           {1000, framed_block(1001, noise(100), true)},
           {1000, framed_batch()}}) {
    EXPECT_EQ(after_announcing(size, blocks).error, Error::protocol_violation) << blocks.size();
    for (const auto& entry : std::filesystem::recursive_directory_iterator(scratch / "in"))
      EXPECT_TRUE(entry.is_directory() || entry.file_size() == 0) << entry;
  }
  const std::string whole = framed_block(limit, compressed_zeros(limit), true);
  EXPECT_EQ(after_announcing(limit - 1, whole + whole).error, Error::protocol_violation);
  EXPECT_TRUE(scratch.read("in/file") == std::string(limit - 1, 0));
}

TEST_F(FilePipeline, LaterBatchIsHeldToTheOffer) {
  receiver.set_approval(agree);
  EXPECT_NE(after_announcing(1, framed_batch("other")).message.find("was not offered"),
            std::string::npos);
}

TEST_F(FilePipeline, EightBatchesMayBeOpen) {
  std::string batches;
  for (int i = 1; i < 8; ++i) batches += framed_batch("folder", true);
  EXPECT_EQ(after_announcing(0, batches + framed_batch("folder", true)).message,
            "too many batches are open");
  EXPECT_FALSE(
      after_announcing(0, batches + framed_block(1, {'\0'}, false) + framed_batch()).error);
}

/// The seconds that one core takes for 20 s worth of plain content, and for compressing it.
double planned_seconds(BlockPlanner& planner, Duration& now, double link, double compressor,
                       double ratio) {
  const auto pass = [&](double seconds) {
    const Duration took(static_cast<Duration::rep>(1e9 * seconds));
    now += took;
    return took;
  };
  const Duration start = now;
  for (double left = 20 * link; left > 0;) {
    const BlockPlanner::Plan plan = planner.plan(now, true);
    const auto size = static_cast<double>(plan.size);
    const auto payload = static_cast<std::size_t>(plan.level > 0 ? size / ratio : size);
    if (plan.level > 0) planner.on_compressed(plan.size, payload, pass(size / compressor));
    planner.on_written(payload, pass(static_cast<double>(payload) / link));
    left -= size;
  }
  return std::chrono::duration<double>(now - start).count();
}

TEST(BlockPlanner, CompressesOnlyWhileThatWins) {
  for (const double link : {2.5e5, 2.5e6, 1e8, 1e9}) {
    for (const double compressor : {1e7, 1e8, 4e8}) {
      BlockPlanner planner;
      Duration now{};
      for (const double ratio : {1.0, 5.0, 1.0, 1.1, 5.0}) {
        const double best = 20 * std::min(1.0, 1 / ratio + link / compressor);
        // After a loss it takes up to 2 s to try again.
        const double most = best < 20 ? std::min(best + 2.2, 20.4) : 20.4;
        EXPECT_LT(planned_seconds(planner, now, link, compressor, ratio), most)
            << link << " " << compressor << " " << ratio;
      }
    }
  }
}

}  // namespace
}  // namespace warren::test
