#include <sys/stat.h>

#include <fstream>

#include <warren/files.hpp>

#include "lib/src/platform/folder.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

namespace fs = std::filesystem;
using files::IfExists;

class Folders : public testing::Test {
 protected:
  Folders() { receive(IfExists::fail); }
  ~Folders() override { umask(old_mask_); }

  void receive(IfExists if_exists, std::uint64_t max_size = UINT64_MAX) {
    receiver.reset();
    bed.world.run_for(0s);
    receiver.emplace(bob.node, scratch / "in", anyone, files::ReceiveOptions{if_exists, max_size},
                     [this](const files::Transfer& transfer) { received = transfer.bytes; });
  }
  void receive_into(std::string& output, std::uint64_t max_size = UINT64_MAX) {
    receiver.reset();
    bed.world.run_for(0s);
    const files::Sink sink = [&output](ByteView bytes) { output += text_of(bytes); };
    receiver.emplace(bob.node, sink, anyone, files::ReceiveOptions{.max_size = max_size}, nullptr);
  }
  static bool anyone(const NodeId& /*sender*/) { return true; }

  Task<files::Transfer> sending(const fs::path& name) {
    return files::send(alice.node, bob.id(), {scratch / name}, options, nullptr);
  }
  /// Runs a transfer to its end, and checks that both ends tell the same of it.
  files::Transfer finish(Task<files::Transfer> task) {
    const std::uint64_t before = traffic_so_far();
    files::Transfer sent;
    failed = false;
    try {
      sent = bed.wait(std::move(task));
    } catch (const files::Incomplete& incomplete) {
      sent = incomplete.transfer();
      failed = true;
    }
    traffic = traffic_so_far() - before;
    const files::Receipt ended = receipt();
    EXPECT_EQ(static_cast<bool>(ended.error), failed) << ended.message;
    EXPECT_EQ(account_of(ended.transfer), account_of(sent));
    EXPECT_EQ(ended.transfer.files, sent.files);
    EXPECT_EQ(ended.transfer.complete, sent.complete);
    EXPECT_FALSE(fs::exists(scratch / "in/.warren-partial"));
    return sent;
  }
  files::Transfer send(const fs::path& name = "out") { return finish(sending(name)); }
  files::Receipt receipt() { return bed.wait(receiver->next()); }

  void interrupt(Task<files::Transfer> task, std::uint64_t after) {
    alice.host.link().bits_per_second = 20'000'000;
    received = 0;
    const Job job = bed.start(std::move(task));
    ASSERT_TRUE(bed.run_until([&] { return received > after; }, 1min));
    job.cancel();
    ASSERT_TRUE(receipt().error);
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

  /// Each has a time of its own, which files written in one tick of the clock would not.
  fs::path write(const fs::path& name, const std::string& content) {
    fs::path path = scratch.write(name, content);
    fs::last_write_time(path, clock_ += 1min + 1ns);
    return path;
  }
  void write_sparse(const fs::path& name, const std::vector<std::uint64_t>& offsets,
                    std::uint64_t size) {
    const fs::path path = scratch.write(name, "");
    fs::resize_file(path, size);
    const File file = File::create_private(path);
    for (const std::uint64_t offset : offsets) file.write(bytes_of(noise(8192, offset)), offset);
    fs::last_write_time(path, clock_ += 1min + 1ns);
  }
  void link(const fs::path& name, const fs::path& target) {
    fs::remove(scratch / name);
    fs::create_symlink(target, scratch / name);
  }
  void set_mode(const fs::path& name, int mode) {
    fs::permissions(scratch / name, fs::perms(mode));
  }
  int mode(const fs::path& name) const {
    return static_cast<int>(fs::status(scratch / name).permissions());
  }
  std::set<std::string> tree(const fs::path& name) const {
    std::set<std::string> paths;
    for (const auto& entry : fs::recursive_directory_iterator(scratch / name)) {
      if (entry.is_symlink() || !entry.is_directory())
        paths.insert(entry.path().lexically_relative(scratch / name));
    }
    return paths;
  }
  static std::set<std::string> account_of(const files::Transfer& transfer) {
    std::set<std::string> lines;
    for (const files::Omission& item : transfer.left_out)
      lines.insert(item.name + " " + item.reason);
    for (const files::Renaming& item : transfer.renamed)
      lines.insert(item.name + " -> " + item.stored_as);
    return lines;
  }

  using Lines = std::set<std::string>;

  Scratch scratch;
  Testbed bed{3};
  Member& alice = bed.add(Site::open);
  Member& bob = bed.add(Site::open);
  files::SendOptions options;
  std::uint64_t received = 0;
  /// Of the last transfer: the bytes both ways, and whether it threw `Incomplete`.
  std::uint64_t traffic = 0;
  bool failed = false;
  std::optional<files::Receiver> receiver;

 private:
  std::uint64_t traffic_so_far() const {
    return alice.host.traffic().bytes_sent + alice.host.traffic().bytes_received;
  }

  fs::file_time_type clock_ = fs::file_time_type::clock::now() - 1000h;
  mode_t old_mask_ = umask(022);
};

/// Sent once; then one file has another size, one has other bytes, a link points elsewhere, and ten
/// files are new.
class ChangedFolder : public Folders {
 protected:
  ChangedFolder() {
    for (const char* name : {"out/longer.txt", "out/edited.txt", "out/same"}) write(name, "old");
    link("out/link", "same");
    send();
    write("out/longer.txt", "longer");
    write("out/edited.txt", "new");
    link("out/link", "edited.txt");
    for (int i = 0; i < 10; ++i) write("out/new/" + std::to_string(i), "x");
  }

  void expect_old_files_and_ten_new() {
    EXPECT_EQ(scratch.read("in/out/longer.txt") + scratch.read("in/out/edited.txt"), "oldold");
    EXPECT_EQ(fs::read_symlink(scratch / "in/out/link"), "same");
    EXPECT_EQ(tree("in/out/new").size(), 10);
  }
};

TEST_F(ChangedFolder, ByDefaultWhatDiffersFailsAndTheRestArrives) {
  const files::Transfer sent = send();
  EXPECT_TRUE(failed);
  EXPECT_EQ(account_of(sent), (Lines{"out/longer.txt exists already and differs",
                                     "out/edited.txt exists already and differs",
                                     "out/link exists already and differs"}));
  EXPECT_EQ(std::tuple(sent.files, sent.bytes, sent.reused_bytes), std::tuple(11, 13, 3));
  expect_old_files_and_ten_new();
}

TEST_F(ChangedFolder, SkipNamesWhatItKeepsAndIsComplete) {
  receive(IfExists::skip);
  const files::Transfer sent = send();
  EXPECT_TRUE(sent.complete);
  EXPECT_EQ(sent.skipped, 3);
  expect_old_files_and_ten_new();
}

TEST_F(ChangedFolder, RenameKeepsBothAndARepeatAddsNothing) {
  receive(IfExists::rename);
  for (int repeat = 0; repeat < 2; ++repeat) {
    EXPECT_EQ(account_of(send()),
              (Lines{"out/longer.txt -> out/longer (1).txt", "out/edited.txt -> out/edited (1).txt",
                     "out/link -> out/link (1)"}));
    EXPECT_EQ(tree("in").size(), 17);
  }
  EXPECT_EQ(scratch.read("in/out/longer (1).txt") + scratch.read("in/out/edited (1).txt"),
            "longernew");
  expect_old_files_and_ten_new();
}

TEST_F(ChangedFolder, ReplaceSwapsWholeFilesAndLeavesTheOldOnesIntact) {
  fs::create_hard_link(scratch / "in/out/edited.txt", scratch / "reader");
  set_mode("out/same", 0600);
  receive(IfExists::replace);
  EXPECT_EQ(send().files, 14);
  EXPECT_EQ(scratch.read("in/out/longer.txt") + scratch.read("in/out/link"), "longernew");
  EXPECT_EQ(scratch.read("reader"), "old");
  EXPECT_EQ(mode("in/out/same"), 0600);
}

TEST_F(Folders, FileAndFolderOfOneNameNeverReplaceEachOther) {
  write("out/a/inside", "1");
  write("out/b", "2");
  write("out/c", "3");
  write("in/out/a", "mine");
  write("in/out/b/mine", "mine");
  receive(IfExists::replace);
  EXPECT_EQ(send().skipped, 3);
  EXPECT_EQ(tree("in/out"), (Lines{"a", "b/mine", "c"}));
  receive(IfExists::rename);
  EXPECT_TRUE(send().complete);
  EXPECT_EQ(tree("in/out"), (Lines{"a", "a (1)/inside", "b (1)", "b/mine", "c"}));
}

TEST_F(Folders, UnchangedTreeCostsAFewBytesForEachFile) {
  for (int i = 0; i < 2000; ++i)
    write("out/" + std::to_string(i % 20) + "/photo" + std::to_string(i), noise(300, i));
  receive(IfExists::replace);
  send();
  EXPECT_EQ(send().reused_bytes, 600'000);
  EXPECT_LT(traffic, 2000 * 25);
}

TEST_F(Folders, EditsInsertionsAndDeletionsSendLittleMoreThanThemselves) {
  std::string content = noise(3'000'000);
  write("big", content);
  receive(IfExists::replace);
  send("big");
  for (const auto& [at, removed, added] :
       std::vector<std::array<std::size_t, 3>>{{1'000'000, 10, 10},
                                               {0, 0, 1},
                                               {1'500'000, 0, 777},
                                               {5, 100'001, 0},
                                               {2'000'000, 0, 0},
                                               {2'800'000, SIZE_MAX, 0},
                                               {2'800'000, 0, 50'000}}) {
    write("big", content.replace(at, removed, noise(added, at)));
    send("big");
    EXPECT_LT(traffic, added + added / 10 + 30'000) << at;
    EXPECT_TRUE(scratch.read("in/big") == content) << at;
  }
  std::rotate(content.begin(), content.begin() + 1'234'567, content.end());
  write("big", content);
  send("big");
  EXPECT_LT(traffic, 40'000);
  EXPECT_TRUE(scratch.read("in/big") == content);
}

TEST_F(Folders, InterruptedReplaceKeepsTheOldFileAndResumesWithDifferences) {
  const std::string content = noise(1 << 20, 1) + noise(2 << 20);
  write("in/big", noise(2 << 20));
  write("big", content);
  receive(IfExists::replace);
  interrupt(sending("big"), 300'000);
  EXPECT_TRUE(scratch.read("in/big") == noise(2 << 20));
  EXPECT_GT(send("big").reused_bytes, (2 << 20) + 290'000);
  EXPECT_TRUE(scratch.read("in/big") == content);
}

TEST_F(Folders, OldFileThatChangesUnderAReplaceDoesNotSpoilTheNew) {
  const std::string content = noise(1 << 20, 1) + noise(1 << 20);
  write("in/big", noise(1 << 20));
  write("big", content);
  receive(IfExists::replace);
  alice.host.link().bits_per_second = 20'000'000;
  const Job job = bed.start(sending("big"));
  ASSERT_TRUE(bed.run_until([&] { return received > 0; }, 1min));
  write("in/big", noise(1 << 19, 2));
  EXPECT_FALSE(receipt().error);
  EXPECT_TRUE(scratch.read("in/big") == content);
}

TEST_F(Folders, RetriesLeaveOnePartialFileEvenIfTheFileAndTheNamesChange) {
  std::vector<fs::path> paths = {scratch / "big"};
  for (int i = 0; i < 3; ++i) {
    write("big", noise(1 << 20, i));
    if (i > 1) paths.push_back(write("more", "x"));
    interrupt(files::send(alice.node, bob.id(), paths), 100'000);
    EXPECT_EQ(tree("in").size(), 1);
  }
  EXPECT_GT(send("big").reused_bytes, 100'000);
}

TEST_F(Folders, PartialFilesThatWereLeftAloneForAMonthAreRemoved) {
  for (const auto& [name, age] : {std::pair{"1-old", 31 * 24h}, {"2-young", 29 * 24h}}) {
    fs::last_write_time(write(fs::path("in/.warren-partial") / name / "x", "x").parent_path(),
                        fs::file_time_type::clock::now() - age);
  }
  write("file", "x");
  bed.wait(sending("file"));
  EXPECT_EQ(tree("in/.warren-partial"), Lines{"2-young/x"});
}

TEST_F(Folders, FileThatGrowsAfterTheOfferIsTheOnlyLoss) {
  const std::vector<fs::path> paths = {write("log", "1"), write("photo", "2")};
  receiver->set_approval([](files::Offer) -> Task<bool> { co_return true; });
  const Job job = bed.start(files::send(alice.node, bob.id(), paths));
  bed.world.run_for(1ms);
  write("log", "123");
  EXPECT_EQ(receipt().message, "log would make more bytes than were offered");
  EXPECT_EQ(tree("in"), Lines{"photo"});
}

class LinkedFolder : public Folders {
 protected:
  LinkedFolder() {
    write("out/sub/file", "inner");
    write("secret", "outer");
    link("out/sibling", "sub/file");
    link("out/sub/up", "..");
    link("out/dangling", "nothing");
    link("out/circle", "circle");
    link("out/detour", "../out/sub/file");
    link("out/away", "../secret");
    link("out/chain", "sub/up/../secret");
    link("out/absolute", scratch / "out/sub/file");
  }
};

TEST_F(LinkedFolder, LinksArriveAsLinksUnlessTheyLeadOutside) {
  for (int repeat = 0; repeat < 2; ++repeat) {
    const files::Transfer sent = send();
    EXPECT_FALSE(failed || sent.complete);
    EXPECT_EQ(account_of(sent),
              (Lines{"out/away is a link that points outside the folder",
                     "out/chain is a link that points outside the folder",
                     "out/absolute is a link that would point outside the copy"}));
  }
  for (const char* name : {"sibling", "sub/up", "dangling", "circle"})
    EXPECT_EQ(fs::read_symlink(scratch / "in/out" / name),
              fs::read_symlink(scratch / "out" / name));
  EXPECT_EQ(fs::read_symlink(scratch / "in/out/detour"), "sub/file");
}

TEST_F(LinkedFolder, FollowingSendsTargetsAndStopsAtCircles) {
  options.follow_links = true;
  EXPECT_EQ(account_of(send()),
            (Lines{"out/sub/up is a link to a folder that holds it",
                   "out/dangling cannot be read: No such file or directory",
                   "out/circle cannot be read: Too many levels of symbolic links"}));
  EXPECT_EQ(scratch.read("in/out/away") + scratch.read("in/out/absolute"), "outerinner");
  for (const std::string& name : tree("in")) EXPECT_FALSE(fs::is_symlink(scratch / "in" / name));
}

TEST_F(Folders, NothingIsMoreOpenThanItWasEvenWhilePartial) {
  const std::map<std::string, int> modes = {{"out/keys/key", 0600},   {"out/keys", 0700},
                                            {"out/fixed/page", 0444}, {"out/fixed", 0555},
                                            {"out/program", 06755},   {"out", 0750}};
  write("out/keys/key", noise(1 << 20));
  write("out/fixed/page", "");
  write("out/program", "");
  for (const auto& [name, wanted] : modes) set_mode(name, wanted);
  interrupt(sending("out/keys/key"), 100'000);
  EXPECT_EQ(mode("in/.warren-partial"), 0700);
  EXPECT_EQ(mode("in/" + *tree("in").begin()), 0600);
  set_mode("out/keys/key", 0400);
  send("out/keys/key");
  EXPECT_EQ(mode("in/key"), 0400);
  set_mode("out/keys/key", 0600);
  send();
  for (const auto& [name, wanted] : modes) EXPECT_EQ(mode("in/" + name), wanted & 0777) << name;
  for (const char* name : {"out/fixed", "in/out/fixed"}) set_mode(name, 0755);
}

TEST_F(Folders, PrivateFolderIsPrivateBeforeItsFirstFileHasAName) {
  for (int i = 0; i < 300; ++i) write("out/" + std::to_string(i), noise(3000, i));
  set_mode("out", 0700);
  interrupt(sending("out"), 500'000);
  ASSERT_FALSE(tree("in/out").empty());
  EXPECT_EQ(mode("in/out"), 0700);
}

TEST_F(Folders, OpenFolderThatIsThereDoesNotExposeWhatAPrivateOneHeld) {
  write("out/diary", "x");
  set_mode("out", 0700);
  write("in/out/mine", "y");
  send();
  EXPECT_EQ(std::pair(mode("in/out"), mode("in/out/diary")), std::pair(0755, 0600));
  receive(IfExists::replace);
  send();
  EXPECT_EQ(mode("in/out"), 0700);
  set_mode("out", 0777);
  send();
  EXPECT_EQ(mode("in/out"), 0700);
}

TEST_F(Folders, HolesStayHolesAlsoThroughAReplace) {
  constexpr std::uint64_t size = 1ULL << 32;
  std::vector<std::uint64_t> offsets = {4096, 40'960, size / 2 + 1};
  receive(IfExists::replace);
  for (int round = 0; round < 2; ++round) {
    write_sparse("disk", offsets, size);
    EXPECT_EQ(send("disk").bytes, size);
    EXPECT_LT(traffic, 600'000);
    const File copy = File::open(scratch / "in/disk");
    EXPECT_EQ(copy.status()->size, size);
    EXPECT_LT(copy.status()->allocated, 100'000);
    Bytes data(8192);
    for (const std::uint64_t offset : offsets) {
      copy.read(data, offset);
      EXPECT_TRUE(text_of(data) == noise(8192, offset)) << offset;
    }
    offsets.push_back(size - 8192);
  }
}

TEST_F(Folders, ExcludedItemsAreNeitherSentNorMissed) {
  for (const char* name : {"out/a.c", "out/a.o", "out/build/x", "out/src/b.o"}) write(name, "x");
  mkfifo((scratch / "out/pipe.o").c_str(), 0600);
  options = {.exclude = {"*.o", "build/", "copy"}, .name = "copy"};
  const files::Transfer sent = send();
  EXPECT_EQ(std::tuple(sent.total_files, sent.skipped, sent.complete), std::tuple(1, 0, true));
  EXPECT_EQ(tree("in"), Lines{"copy/a.c"});
}

TEST_F(Folders, TooLargeATransferFailsBeforeItsFirstByte) {
  for (int i = 0; i < 200; ++i) write("out/" + std::to_string(i), "12345");
  receive(IfExists::fail, 999);
  EXPECT_NE(bed.finish(sending("out")).message().find("limit of 999 bytes"), std::string::npos);
  EXPECT_EQ(receipt().error, Error::transfer_failed);
  EXPECT_TRUE(fs::is_empty(scratch / "in"));
  receive(IfExists::fail, 1000);
  EXPECT_EQ(send().bytes, 1000);
}

TEST_F(Folders, StreamArrivesWholeOrNotAtAll) {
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
  EXPECT_EQ(mode("in/x.tar"), 0600);
}

TEST_F(Folders, StreamIsOfferedAsLargerThanAnyLimit) {
  receiver->set_approval(
      [](files::Offer offer) -> Task<bool> { co_return offer.total_bytes < 1ULL << 62; });
  EXPECT_EQ(bed.finish(streaming("x")).error(), Error::refused);
}

TEST_F(Folders, SinkTakesOneFileWithItsHolesAndThenNoMore) {
  std::string output;
  receive_into(output);
  write_sparse("out/disk", {5 << 20}, 6 << 20);
  EXPECT_NE(bed.finish(sending("out")).message().find("single file"), std::string::npos);
  EXPECT_EQ(receipt().error, Error::transfer_failed);
  send("out/disk");
  EXPECT_TRUE(output == scratch.read("out/disk"));
  EXPECT_EQ(bed.finish(sending("out/disk")).error(), Error::refused);
}

TEST_F(Folders, SinkHasAnErrorIfTheStreamBreaksOff) {
  std::string output;
  receive_into(output);
  finish(streaming("start", true));
  EXPECT_TRUE(failed);
  EXPECT_EQ(output, "start");
}

TEST_F(Folders, ReceiverThatIsMovedFromThrows) {
  const files::Receiver moved = std::move(*receiver);
  EXPECT_TRUE(moved.is_open() && !receiver->is_open());
  EXPECT_EQ(error_from([&] { receipt(); }), asio::error::bad_descriptor);
}

}  // namespace
}  // namespace warren::test
