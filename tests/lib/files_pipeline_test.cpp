#include "lib/services/files/block.hpp"
#include "lib/services/files/compression.hpp"
#include "lib/services/files/notices.hpp"
#include "lib/services/files/receipt_queue.hpp"
#include "lib/services/files/sha256.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

std::string framed(const google::protobuf::MessageLite& message) {
  return field_of(encode(static_cast<std::uint32_t>(message.ByteSizeLong()))) +
         message.SerializeAsString();
}

/// It is all data of one file, and with `last` it ends that and the batch.
std::string framed_block(std::size_t size, const std::string& payload, bool compressed,
                         bool last = false) {
  wire::FilesFrame frame;
  frame.mutable_block()->set_ends_batch(last);
  if (size > 0 || last) {
    wire::FilePiece& piece = *frame.mutable_block()->add_pieces();
    piece.set_data(static_cast<std::uint32_t>(size));
    piece.set_last(last);
  }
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

/// A block with no data, that ends its batch.
std::string framed_pieces(const std::vector<wire::FilePiece>& pieces = {}) {
  wire::FilesFrame frame;
  frame.mutable_block()->set_ends_batch(true);
  for (const wire::FilePiece& piece : pieces) *frame.mutable_block()->add_pieces() = piece;
  return framed(frame);
}

wire::FilePiece last_piece(const std::string& hash = {}) {
  wire::FilePiece piece;
  piece.set_last(true);
  piece.set_hash(hash);
  return piece;
}

wire::FileEntry listed_entry(const std::string& path, const std::string& link_target = {},
                             std::uint64_t size = 0) {
  wire::FileEntry entry;
  entry.set_path(path);
  entry.set_link_target(link_target);
  entry.set_size(size);
  return entry;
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
  FilePipeline() {
    alice.host.link().bits_per_second = 20'000'000;
    restart_receiver(files::IfExists::fail);
  }

  void restart_receiver(files::IfExists if_exists, std::uint64_t max_size = UINT64_MAX) {
    receiver.reset();
    bed.world.run_for(0s);
    receiver.emplace(
        bob.node, scratch / "in", [](const NodeId&) { return true; },
        files::ReceiveOptions{if_exists, max_size},
        [this](const files::Transfer& transfer) { received = transfer.bytes; });
  }

  Task<files::Transfer> send(const std::string& name) {
    return files::send(alice.node, bob.id(), {scratch / name},
                       [this](const files::Transfer& transfer) { sent = transfer.bytes; });
  }
  files::Receipt receipt() { return bed.wait(receiver->next()); }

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

  /// Announces these in version 2, with no offer, and then sends `rest`.
  Stream list_entries(const std::vector<wire::FileEntry>& entries, const std::string& rest) {
    wire::FilesHello hello;
    hello.set_version(2);
    wire::FileBatch batch;
    for (const wire::FileEntry& entry : entries) *batch.add_entries() = entry;
    Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
    bed.write(stream, framed(hello) + framed(batch) + rest);
    return stream;
  }
  files::Receipt after_listing(const std::vector<wire::FileEntry>& entries,
                               const std::string& blocks) {
    const Stream stream = list_entries(entries, blocks + framed_batch());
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
  std::optional<files::Receiver> receiver;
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
  EXPECT_EQ(receipt().error, Error::transfer_failed);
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
  EXPECT_EQ(ended.error, Error::transfer_failed);
  EXPECT_EQ(ended.message, "out/big changed while it was being sent");
  EXPECT_EQ(ended.transfer.bytes, 0);
  EXPECT_TRUE(std::filesystem::is_empty(scratch / "in/out"));
  EXPECT_FALSE(std::filesystem::exists(scratch / "in/.warren-partial"));
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1s));
  EXPECT_EQ(sending.error(), Error::transfer_failed);
}

TEST_F(FilePipeline, ReceiverIsToldThatAFileCannotBeReadEvenIfItIsEmpty) {
  scratch.write("out/empty", "");
  receiver->set_approval(
      [this](files::Offer offer) { return agree_after_removing("out/empty", std::move(offer)); });
  EXPECT_EQ(bed.finish(send("out")).error(), Error::transfer_failed);
  EXPECT_EQ(receipt().message, "out/empty cannot be read: No such file or directory");
  EXPECT_TRUE(std::filesystem::is_empty(scratch / "in/out"));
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
  wire::FilesHello hello;
  hello.set_failure("\x1b[2J" + std::string(100'000, 'x'));
  Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
  bed.write(stream, framed(hello));
  const std::string message = receipt().message;
  EXPECT_TRUE(message.starts_with("the sender says: \\x1b[2Jxx"));
  EXPECT_LT(message.size(), 1100);
}

TEST_F(FilePipeline, NoBlockExpandsBeyondItsLimitItsHeaderOrTheOffer) {
  receiver->set_approval(agree);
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
  const std::string whole = framed_block(limit, compressed_zeros(limit), true, true);
  EXPECT_EQ(after_announcing(limit, whole + whole).error, Error::protocol_violation);
  EXPECT_TRUE(scratch.read("in/file") == std::string(limit, 0));
}

TEST_F(FilePipeline, LaterBatchIsHeldToTheOffer) {
  receiver->set_approval(agree);
  EXPECT_NE(after_announcing(1, framed_batch("other")).message.find("was not offered"),
            std::string::npos);
}

TEST_F(FilePipeline, EightBatchesMayBeOpen) {
  std::string batches;
  for (int i = 1; i < 8; ++i) batches += framed_batch("folder", true);
  EXPECT_EQ(after_announcing(0, batches + framed_batch("folder", true)).message,
            "too many batches are open");
  batches += framed_pieces({last_piece()});
  for (int i = 1; i < 8; ++i) batches += framed_pieces();
  EXPECT_FALSE(after_announcing(0, batches + framed_batch()).error);
}

TEST_F(FilePipeline, PiecesStayWithinTheirFileAndCopyNothingUnasked) {
  scratch.write("in/other", noise(4096));
  wire::FilePiece hole = last_piece();
  wire::FilePiece copy = last_piece();
  hole.set_hole(4097);
  copy.set_copy(1);
  for (const std::vector<wire::FilePiece>& pieces : std::vector<std::vector<wire::FilePiece>>{
           {hole}, {copy}, {last_piece()}, {}, std::vector<wire::FilePiece>(max_block_pieces + 1)})
    EXPECT_EQ(after_announcing(4096, framed_pieces(pieces)).error, Error::protocol_violation);
  EXPECT_FALSE(std::filesystem::exists(scratch / "in/file"));
}

TEST_F(FilePipeline, CompressedFrameExpandsNoFurtherThanAPlainOne) {
  wire::FilesFrame frame;
  frame.mutable_notices()->add_list()->set_text(std::string(max_frame_size, 'x'));
  compress_frame(frame);
  ASSERT_LT(frame.ByteSizeLong(), 1000);
  EXPECT_EQ(after_announcing(0, framed(frame)).message, "a frame is too large");
}

TEST_F(FilePipeline, ListOfWhatIsLeftOutIsBoundedAndSafeToPrint) {
  for (const auto& [frames, size, listed] : {std::tuple{26, 1, 100'000}, {22, 200, 80'659}}) {
    wire::FilesFrame frame;
    for (int i = 0; i < 4000; ++i) {
      *frame.mutable_notices()->add_list() =
          make_notice(wire::FileNotice::FAILED, "\x1b" + std::string(size, 'n'), "\x07");
    }
    compress_frame(frame);
    std::string notices;
    for (int i = 0; i < frames; ++i) notices += framed(frame);
    const files::Transfer ended =
        after_announcing(0, notices + framed_pieces({last_piece()}) + framed_batch()).transfer;
    EXPECT_EQ(ended.skipped, 4000 * frames);
    ASSERT_EQ(ended.left_out.size(), listed);
    EXPECT_TRUE(ended.left_out[0].name.starts_with("\\x1bn"));
    EXPECT_EQ(ended.left_out[0].reason, "\\x07");
  }
}

TEST_F(FilePipeline, UnreadReceiptsKeepOnlyTheirCountsPastTheLimit) {
  const auto queue = std::make_shared<ReceiptQueue>(bob.node.get_executor());
  files::Receipt large;
  large.transfer.skipped = 1;
  large.transfer.left_out = {{std::string(ReceiptQueue::max_list_bytes / 2, 'x'), "is long"}};
  queue->push(large);
  queue->push(large);
  for (const std::size_t listed : {1, 0, 1}) {
    const files::Transfer taken = bed.wait(ReceiptQueue::pop(bob.node.borrow(), queue)).transfer;
    EXPECT_EQ(taken.skipped, 1);
    EXPECT_EQ(taken.left_out.size(), listed);
    queue->push(large);
  }
}

TEST_F(FilePipeline, NothingGetsOutThroughLinksOrChainsOfThem) {
  NEEDS_POSIX_FILES();
  namespace fs = std::filesystem;
  scratch.write("outside/secret", "secret");
  scratch.write("in/mine", "mine");
  fs::create_directory_symlink(scratch / "outside",
                               scratch.write("in/top/kept", "").parent_path() / "own");
  for (const files::IfExists if_exists :
       {files::IfExists::fail, files::IfExists::rename, files::IfExists::replace}) {
    restart_receiver(if_exists);
    const std::vector<wire::FileEntry> escaping = {
        listed_entry("first", "top"),
        listed_entry("top/a", ".."),
        listed_entry("top/b", "../mine"),
        listed_entry("top/c", (scratch / "outside").string()),
        listed_entry("top/d", "sub/up/.."),
        listed_entry("top/e", "sub/up/../../outside"),
        listed_entry("top/f", "./sub/.././../mine"),
        listed_entry("top/sub/g", "../../mine"),
        listed_entry("top/h", std::string("..\0", 3))};
    std::vector<wire::FileEntry> entries = {listed_entry("top/sub/up", ".."),
                                            listed_entry("top/via", "own")};
    entries.insert(entries.end(), escaping.begin(), escaping.end());
    for (const char* through : {"top/own/new", "top/via/new", "top/via/secret", "top/sub/up/new"})
      entries.push_back(listed_entry(through, "kept"));
    entries.push_back(listed_entry("top/via/file"));
    after_listing(entries, framed_pieces({last_piece()}));

    EXPECT_EQ(fs::read_symlink(scratch / "in/top/sub/up"), "..");
    for (const wire::FileEntry& entry : escaping)
      EXPECT_FALSE(fs::is_symlink(scratch / "in" / entry.path())) << entry.path();
    EXPECT_FALSE(fs::is_symlink(scratch / "in/top/new"));
    EXPECT_EQ(std::distance(fs::directory_iterator(scratch / "outside"), {}), 1);
    EXPECT_EQ(scratch.read("outside/secret"), "secret");
    fs::remove(scratch / "in/top/via");
  }
}

TEST_F(FilePipeline, OnlyReplaceDescribesAFileAndNeverThroughALink) {
  NEEDS_POSIX_FILES();
  scratch.write("in/file", noise(5000));
  std::filesystem::create_symlink(scratch.write("outside", noise(5000)), scratch / "in/link");
  for (const files::IfExists if_exists : {files::IfExists::fail, files::IfExists::skip,
                                          files::IfExists::rename, files::IfExists::replace}) {
    restart_receiver(if_exists);
    Stream stream =
        list_entries({listed_entry("link", "", 5000), listed_entry("file", "", 6000)}, "");
    wire::FilesReply reply;
    while (reply.offsets().empty()) {
      const std::string length = bed.read(stream, 4);
      ASSERT_TRUE(
          reply.ParseFromString(bed.read(stream, load<std::uint32_t>(bytes_of(length).data()))));
      expand_frame(reply);
    }
    EXPECT_EQ(reply.offsets(0) + reply.offsets(1), 0);
    ASSERT_EQ(reply.signatures_size(), if_exists == files::IfExists::replace ? 1 : 0);
    for (const wire::FileSignature& signature : reply.signatures()) EXPECT_EQ(signature.entry(), 1);
  }
}

TEST_F(FilePipeline, SenderGetsOneGuessAtAFileInATransfer) {
  scratch.write("in/pin", "7");
  std::vector<wire::FilePiece> guesses;
  for (char digit = '0'; digit <= '9'; ++digit) {
    Sha256 hash;
    hash.update(bytes_of(std::string(1, digit)));
    guesses.push_back(last_piece(field_of(hash.finish())));
  }
  const wire::FileEntry pin = listed_entry("pin", "", 1);
  EXPECT_EQ(after_listing(std::vector(10, pin), framed_pieces(guesses)).transfer.skipped, 10);
  EXPECT_EQ(after_listing({pin}, framed_pieces({guesses[7]})).transfer.skipped, 0);
}

TEST_F(FilePipeline, SetUserIdNeverArrivesAndTheLimitHoldsAgainstALyingHello) {
  NEEDS_POSIX_FILES();
  restart_receiver(files::IfExists::fail, 10);
  wire::FileEntry program = listed_entry("program");
  program.set_permissions(07700);
  const files::Receipt ended =
      after_listing({program, listed_entry("large", "", 11)}, framed_pieces({last_piece()}));
  EXPECT_EQ(std::filesystem::status(scratch / "in/program").permissions(),
            std::filesystem::perms(0700));
  EXPECT_EQ(ended.message, "large would make more bytes than were offered");
}

}  // namespace
}  // namespace warren::test
