// What arrives of a folder: links, modes and holes, less what is excluded or too large.
#include "support/folders.hpp"

namespace warren::test {
namespace {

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
  void SetUp() override {
    NEEDS_POSIX_FILES();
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
  NEEDS_POSIX_FILES();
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
  NEEDS_POSIX_FILES();
  for (int i = 0; i < 300; ++i) write("out/" + std::to_string(i), noise(3000, i));
  set_mode("out", 0700);
  interrupt(sending("out"), 500'000);
  ASSERT_FALSE(tree("in/out").empty());
  EXPECT_EQ(mode("in/out"), 0700);
}

TEST_F(Folders, OpenFolderThatIsThereDoesNotExposeWhatAPrivateOneHeld) {
  NEEDS_POSIX_FILES();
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
  NEEDS_POSIX_FILES();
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
  make_pipe(scratch / "out/pipe.o");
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

TEST_F(Folders, ReceiverThatIsMovedFromThrows) {
  const files::Receiver moved = std::move(*receiver);
  EXPECT_TRUE(moved.is_open() && !receiver->is_open());
  EXPECT_EQ(error_from([&] { receipt(); }), asio::error::bad_descriptor);
}

}  // namespace
}  // namespace warren::test
