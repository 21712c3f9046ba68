// Sending to a receiver that holds older or partial files.
#include "support/folders.hpp"

namespace warren::test {
namespace {

/// Sent once; then one file has another size, one has other bytes, a link points elsewhere, and ten
/// files are new.
class ChangedFolder : public Folders {
 protected:
  void SetUp() override {
    NEEDS_POSIX_FILES();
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
    const Folder folder(write(fs::path("in/.warren-partial") / name / "x", "x").parent_path(),
                        name);
    folder.set_modified({(std::chrono::system_clock::now() - age).time_since_epoch() / 1s});
  }
  write("file", "x");
  bed.wait(sending("file"));
  EXPECT_EQ(tree("in/.warren-partial"), Lines{"2-young/x"});
}

}  // namespace
}  // namespace warren::test
