#include <warren/files.hpp>
#include <warren/files.pb.h>

#include "lib/services/files/offer.hpp"
#include "lib/services/files/sha256.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

namespace fs = std::filesystem;

std::string frame_of(const google::protobuf::MessageLite& message) {
  return field_of(encode(static_cast<std::uint32_t>(message.ByteSizeLong()))) +
         message.SerializeAsString();
}

class Files : public testing::Test {
 protected:
  Files() { start_receiver(); }

  void start_receiver() {
    receiver.reset();
    bed.world.run_for(0s);
    receiver.emplace(
        bob.node, scratch / "in",
        [sender = alice.id()](const NodeId& from) { return from == sender; },
        [this](const files::Transfer& transfer) { received = transfer.bytes; });
  }

  Task<files::Transfer> send(const fs::path& name) {
    return files::send(alice.node, bob.id(), {scratch / name});
  }
  files::Receipt receipt() { return bed.wait(receiver.value().next()); }

  /// Starts a transfer, and returns when a third of it is in.
  Job send_part(const fs::path& name) {
    alice.host.link().bits_per_second = 50'000'000;
    const Job job = bed.start(send(name));
    EXPECT_TRUE(bed.run_until([&] { return received > fs::file_size(scratch / name) / 3; }, 1min));
    return job;
  }

  /// What the receiver makes of one entry that no honest sender would list.
  files::Receipt offer_entry(const std::string& path, bool folder = false) {
    wire::FileBatch batch;
    batch.add_entries()->set_path(path);
    batch.mutable_entries(0)->set_folder(folder);
    Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
    bed.write(stream, frame_of(wire::FilesHello()) + frame_of(batch) +
                          (folder ? "" : field_of(Sha256().finish())) +
                          frame_of(wire::FileBatch()));
    return receipt();
  }

  std::vector<fs::path> listing(const fs::path& name) const {
    return {fs::recursive_directory_iterator(scratch / name), {}};
  }

  Scratch scratch;
  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
  std::uint64_t received = 0;
  std::optional<files::Receiver> receiver;
};

TEST_F(Files, ReceiptsThatNobodyTakesAreDroppedPastTheLimit) {
  Member& stranger = bed.add();
  const fs::path file = scratch.write("file", "x");
  for (int i = 0; i <= 1024; ++i)
    ASSERT_EQ(bed.finish(files::send(stranger.node, bob.id(), {file})).error(), Error::refused);
  bed.world.run_for(10s);
  for (int i = 0; i < 1024; ++i) ASSERT_EQ(receipt().error, Error::refused);
  const Job more = bed.start(receiver.value().next());
  bed.world.run_for(10s);
  EXPECT_FALSE(more.ended());
}

TEST_F(Files, FolderArrivesWithItsNamesTimesAndRunBits) {
  NEEDS_POSIX_FILES();
  scratch.write("out/tree/with space/日本語 ü.txt", "text");
  scratch.write("out/tree/empty", "");
  scratch.write("out/tree/line\nbreak\xff", noise(300'000));
  fs::permissions(scratch.write("out/tree/run.sh", "#!/bin/sh"), fs::perms::owner_exec,
                  fs::perm_options::add);
  fs::create_directories(scratch / "out/tree/hollow/inside");
  auto time = fs::file_time_type::clock::now() - 10'000h;
  for (const fs::path& path : listing("out")) fs::last_write_time(path, time += 1h + 1ns);

  EXPECT_EQ(bed.wait(send("out/tree/")).files, 4);
  EXPECT_EQ(receipt().transfer.bytes, 300'013);
  EXPECT_EQ(listing("in").size(), listing("out").size());
  for (const fs::path& path : listing("out")) {
    const fs::path copy = scratch / "in" / path.lexically_relative(scratch / "out");
    EXPECT_EQ(fs::last_write_time(copy), fs::last_write_time(path)) << path;
    EXPECT_EQ(fs::status(copy).permissions() & fs::perms::owner_exec,
              fs::status(path).permissions() & fs::perms::owner_exec);
    EXPECT_TRUE(fs::is_directory(path) || scratch.read(copy) == scratch.read(path)) << path;
  }
}

TEST_F(Files, ThousandsOfFilesCostNoRoundTripEach) {
  for (int i = 0; i < 5000; ++i)
    scratch.write("out/" + std::to_string(i % 7) + "/" + std::to_string(i), noise(10, i));
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.wait(send("out")).files, 5000);
  EXPECT_LT(bed.world.now() - start, 50 * 40ms);
  EXPECT_EQ(scratch.read("in/out/1/4999"), noise(10, 4999));
}

TEST_F(Files, PipesAndLinksToTheOutsideAreLeftOutAndCounted) {
  NEEDS_POSIX_FILES();
  fs::create_symlink(scratch.write("secret", "x"),
                     scratch.write("out/file", "y").parent_path() / "link");
  make_pipe(scratch / "out/pipe");
  EXPECT_EQ(bed.wait(send("out")).skipped, 2);
  EXPECT_EQ(listing("in/out").size(), 1);
}

TEST_F(Files, TransferResumesAfterTheSenderStops) {
  const std::string content = noise(4 << 20);
  scratch.write("big", content);
  send_part("big").cancel();
  EXPECT_TRUE(receipt().error);
  EXPECT_FALSE(fs::exists(scratch / "in/big"));
  EXPECT_GT(bed.wait(send("big")).reused_bytes, content.size() / 3);
  EXPECT_TRUE(scratch.read("in/big") == content);
  EXPECT_EQ(listing("in").size(), 1);
}

TEST_F(Files, SenderCarriesOnWhenAKilledReceiverIsBack) {
  scratch.write("big", noise(4 << 20));
  const Job sending = send_part("big");
  NodeOptions options = bed.options();
  options.identity = Identity(
      options.network, array_of<Identity::Seed>(text_of(bob.core().self.keys.seed())).value());
  bed.kill(bob);
  bob.node = bob.host.make_node(options);
  start_receiver();
  bed.wait(bob.node.join());
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1min));
  ASSERT_FALSE(sending.error()) << sending.message();
  EXPECT_GT(receipt().transfer.reused_bytes, 1 << 20);
  EXPECT_TRUE(scratch.read("in/big") == noise(4 << 20));
}

TEST_F(Files, DamagedPartialFileIsSentAgain) {
  scratch.write("big", noise(2 << 20));
  send_part("big").cancel();
  receipt();
  scratch.write(listing("in").back(), noise(500'000, 9));
  EXPECT_EQ(bed.wait(send("big")).reused_bytes, 0);
  EXPECT_TRUE(scratch.read("in/big") == noise(2 << 20));
}

TEST_F(Files, FileThatChangesMeanwhileIsNotStored) {
  scratch.write("big", noise(4 << 20));
  const Job sending = send_part("big");
  scratch.write("big", noise((4 << 20) + 1, 1));
  EXPECT_TRUE(receipt().error);
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1s));
  EXPECT_NE(sending.message().find("changed while"), std::string::npos);
  EXPECT_FALSE(fs::exists(scratch / "in/big"));
}

TEST_F(Files, ExistingFileIsKeptAndCountsOnlyIfItIsTheSame) {
  scratch.write("file", "new");
  for (const char* present : {"old", "longer"}) {
    scratch.write("in/file", present);
    const Job sending = bed.finish(send("file"));
    EXPECT_EQ(sending.error(), Error::transfer_failed);
    EXPECT_NE(sending.message().find("file exists already"), std::string::npos);
    EXPECT_EQ(scratch.read("in/file"), present);
  }
  scratch.write("in/file", "new");
  EXPECT_EQ(bed.wait(send("file")).reused_bytes, 3);
}

TEST_F(Files, FileThatAppearsDuringTheTransferIsKept) {
  scratch.write("big", noise(2 << 20));
  const Job sending = send_part("big");
  scratch.write("in/big", "mine");
  EXPECT_EQ(receipt().error, Error::transfer_failed);
  EXPECT_EQ(scratch.read("in/big"), "mine");
}

TEST_F(Files, NoNameLeadsOutsideTheFolder) {
  NEEDS_POSIX_FILES();
  ASSERT_FALSE(offer_entry("honest/file").error);
  fs::create_directories(scratch / "outside");
  fs::create_directory_symlink(scratch / "outside", scratch / "in/link");
  fs::create_symlink(scratch / "outside/target", scratch / "in/dangling");
  for (const std::string& path : std::vector<std::string>{
           "../outside/x", (scratch / "outside/x").string(), "honest/../../outside/x", "link/x",
           "dangling", "link", "", ".", "a//b", "a/", ".warren-partial/x", std::string("a\0/b", 4),
           std::string(5000, 'a')}) {
    EXPECT_EQ(offer_entry(path).error, Error::transfer_failed) << path;
    EXPECT_EQ(offer_entry(path, true).error, Error::transfer_failed) << path;
  }
  EXPECT_TRUE(listing("outside").empty());
  EXPECT_EQ(offer_entry("\x1b[2J/..").message.find('\x1b'), std::string::npos);
}

TEST_F(Files, BatchOrFrameThatIsTooLargeIsRefused) {
  ASSERT_FALSE(offer_entry("honest").error);
  wire::FileBatch batch;
  while (batch.entries_size() <= 4096) batch.add_entries()->set_path("x");
  for (const std::string& frame :
       {frame_of(batch), field_of(encode(std::uint32_t{(1 << 20) + 1}))}) {
    Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
    bed.write(stream, frame_of(wire::FilesHello()) + frame);
    EXPECT_EQ(receipt().error, Error::protocol_violation);
  }
}

TEST_F(Files, StrangerIsToldThatItIsRefused) {
  const Job sending =
      bed.finish(files::send(bed.add().node, bob.id(), {scratch.write("file", noise(1 << 20))}));
  EXPECT_EQ(sending.error(), Error::refused);
  EXPECT_NE(sending.message().find("does not take files from"), std::string::npos);
  EXPECT_TRUE(listing("in").empty());
}

TEST_F(Files, OneSenderCannotTakeEveryPlace) {
  std::vector<Stream> silent(5);
  for (Stream& stream : silent) stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
  scratch.write("file", "x");
  EXPECT_EQ(bed.finish(send("file")).error(), Error::refused);
  silent.resize(3);
  bed.world.run_for(1s);
  EXPECT_FALSE(bed.finish(send("file")).error());
}

TEST_F(Files, MissingPathFailsBeforeAnythingIsSent) {
  EXPECT_EQ(bed.finish(send("nothing")).error(), std::errc::no_such_file_or_directory);
  EXPECT_EQ(alice.node.status().sessions, 0);
}

TEST_F(Files, TransferGoesOnWhenBothNodesAreMoved) {
  scratch.write("big", noise(4 << 20));
  send_part("big").cancel();
  receipt();
  const Job sending = bed.start(send("big"));
  const Node sender = std::exchange(alice.node, bed.router(0).node.borrow());
  const Node taker = std::exchange(bob.node, bed.router(1).node.borrow());
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1min));
  EXPECT_FALSE(sending.error()) << sending.message();
}

TEST_F(Files, ClosingTheSenderCancelsItsTransfer) {
  scratch.write("big", noise(4 << 20));
  const Job sending = send_part("big");
  bed.wait(alice.node.close());
  EXPECT_EQ(receipt().error, asio::error::connection_reset);
  EXPECT_EQ(sending.error(), asio::error::operation_aborted);
}

TEST_F(Files, ClosingTheReceivingNodeResetsTheSender) {
  scratch.write("big", noise(4 << 20));
  const Job sending = send_part("big");
  const Job waiting = bed.start(receiver->next());
  bed.wait(bob.node.close());
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1min));
  EXPECT_EQ(sending.error(), asio::error::connection_reset);
  EXPECT_EQ(waiting.error(), asio::error::operation_aborted);
}

TEST_F(Files, DestroyedReceiverLeavesATransferToResume) {
  scratch.write("big", noise(4 << 20));
  const Job sending = send_part("big");
  start_receiver();
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1min));
  EXPECT_TRUE(sending.error());
  EXPECT_GT(bed.wait(send("big")).reused_bytes, 1 << 20);
}

TEST_F(Files, ReceiverWhoseNodeEndsAtOnceDoesNotWait) {
  start_receiver();
  bob.node = bed.router(0).node.borrow();
  EXPECT_EQ(bed.finish(receiver->next()).error(), asio::error::operation_aborted);
}

TEST_F(Files, CancelledWaitLosesNoReceipt) {
  const Job waiting = bed.start(receiver->next());
  bed.world.run_for(1s);
  waiting.cancel();
  scratch.write("file", "x");
  bed.wait(send("file"));
  EXPECT_EQ(waiting.error(), asio::error::operation_aborted);
  EXPECT_EQ(receipt().transfer.files, 1);
}

class FileOffers : public Files {
 protected:
  FileOffers() { receiver->set_approval(std::bind_front(&FileOffers::ask, this)); }
  ~FileOffers() override {
    receiver.reset();
    bed.world.run_for(0s);
  }

  Task<bool> ask(files::Offer offer) {
    offers.push_back(std::move(offer));
    const OnExit count([this] { ++questions_ended; });
    co_await sleep(*bob.core().runtime, thinking_time);
    co_return answer;
  }

  /// Offers one file of ten bytes under `roots`, and then sends files of these paths and sizes,
  /// each in a batch of its own.
  files::Receipt claim(const std::vector<std::string>& roots,
                       const std::vector<std::pair<std::string, std::size_t>>& sent) {
    wire::FilesHello hello;
    hello.set_total_files(1);
    hello.set_total_bytes(10);
    for (const std::string& root : roots) hello.add_roots(root);
    std::string bytes = frame_of(hello);
    for (const auto& [path, size] : sent) {
      wire::FileBatch batch;
      batch.add_entries()->set_path(path);
      batch.mutable_entries(0)->set_size(size);
      const std::string content = noise(size);
      Sha256 hash;
      hash.update(bytes_of(content));
      bytes += frame_of(batch) + content + field_of(hash.finish());
    }
    Stream stream = bed.wait(alice.node.connect(bob.id(), "warren/files/1"));
    bed.write(stream, bytes + frame_of(wire::FileBatch()));
    return receipt();
  }

  std::vector<files::Offer> offers;
  Duration thinking_time = 0s;
  bool answer = true;
  int questions_ended = 0;
};

TEST_F(FileOffers, NothingIsWrittenUntilASlowYes) {
  NEEDS_POSIX_FILES();
  thinking_time = 10min;
  scratch.write("tree/inner/a", noise(300'000));
  scratch.write("tree/b", "b");
  const Job sending = bed.start(
      files::send(alice.node, bob.id(), {scratch / "tree", scratch.write("\x1b[2J", "cc")}));
  bed.world.run_for(9min);
  ASSERT_EQ(offers.size(), 1);
  EXPECT_EQ(offers[0].peer, alice.id());
  EXPECT_EQ(offers[0].names, (std::vector<std::string>{"tree/", "\\x1b[2J"}));
  EXPECT_EQ(offers[0].total_files, 3);
  EXPECT_EQ(offers[0].total_bytes, 300'003);
  EXPECT_TRUE(listing("in").empty());
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 2min));
  EXPECT_FALSE(sending.error()) << sending.message();
  EXPECT_EQ(receipt().transfer.files, 3);
  EXPECT_EQ(scratch.read("in/\x1b[2J"), "cc");
}

TEST_F(FileOffers, NoIsARefusalAtBothEnds) {
  answer = false;
  scratch.write("file", noise(1 << 20));
  const Job sending = bed.finish(send("file"));
  EXPECT_EQ(sending.error(), Error::refused);
  EXPECT_NE(sending.message().find("the offer was declined"), std::string::npos);
  EXPECT_EQ(receipt().error, Error::refused);
  EXPECT_TRUE(listing("in").empty());
}

TEST_F(FileOffers, NobodyIsAskedAboutStrangersOrOffersWithoutProperNames) {
  bed.finish(files::send(bed.add().node, bob.id(), {scratch.write("file", "x")}));
  EXPECT_EQ(receipt().error, Error::refused);
  EXPECT_EQ(claim({}, {{"a", 1}}).error, Error::refused);
  for (const char* root : {"", "/", "../", "a/b"})
    EXPECT_EQ(claim({root}, {}).error, Error::protocol_violation) << root;
  EXPECT_EQ(claim(std::vector<std::string>(16385, "a"), {}).error, Error::protocol_violation);
  EXPECT_TRUE(offers.empty());
  EXPECT_TRUE(listing("in").empty());
}

TEST_F(FileOffers, SenderThatLiesIsHeldToItsOffer) {
  for (const char* path : {"other", "file/inside", "folder", "folder2/inside"}) {
    const files::Receipt ended = claim({"file", "folder/"}, {{path, 1}});
    EXPECT_EQ(ended.error, Error::transfer_failed) << path;
    EXPECT_NE(ended.message.find("was not offered"), std::string::npos) << path;
  }
  EXPECT_NE(claim({"file"}, {{"file", 11}}).message.find("more bytes"), std::string::npos);
  EXPECT_TRUE(listing("in").empty());
  EXPECT_NE(claim({"folder/"}, {{"folder/a", 10}, {"folder/b", 0}}).message.find("more files"),
            std::string::npos);
  EXPECT_EQ(listing("in/folder"), std::vector{scratch / "in/folder/a"});
}

TEST_F(FileOffers, QuestionEndsWithTheReceiver) {
  thinking_time = 1h;
  scratch.write("file", "x");
  const Job sending = bed.start(send("file"));
  ASSERT_TRUE(bed.run_until([&] { return !offers.empty(); }, 1min));
  receiver.reset();
  ASSERT_TRUE(bed.run_until([&] { return sending.ended(); }, 1min));
  EXPECT_TRUE(sending.error());
  EXPECT_EQ(questions_ended, 1);
}

TEST(FileHello, ListsAllNamesOrNoneAndFitsInAFrame) {
  for (const auto& [count, size, listed] :
       {std::tuple{16384, 32, 16384}, {16385, 1, 0}, {2100, 255, 0}}) {
    wire::FilesHello hello;
    list_roots(hello, std::vector(count, std::string(size, 'a')));
    EXPECT_EQ(hello.roots_size(), listed);
    EXPECT_LT(hello.ByteSizeLong(), 600'000);
  }
}

}  // namespace
}  // namespace warren::test
