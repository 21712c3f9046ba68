// The limits of a receiver that take a large folder or file to reach.
#include "lib/services/files/commit.hpp"
#include "lib/services/files/inspector.hpp"
#include "lib/services/files/names.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

class FileLimits : public testing::Test {
 protected:
  std::shared_ptr<Store> open_store(files::IfExists if_exists) const {
    auto store = std::make_shared<Store>(scratch / ".", if_exists, NodeId(), Key());
    EXPECT_TRUE(store->lock());
    return store;
  }

  Scratch scratch;
};

TEST_F(FileLimits, OldFilesOfABatchShareTheChunksAndTheRestIsNotDescribed) {
  NEEDS_POSIX_FILES();
  // Each file is all a hole, and alone as large as the chunks can cover.
  constexpr std::uint64_t size = 60'000 * (std::uint64_t{16} << 20);
  wire::FileBatch list;
  for (const char* name : {"one", "two"}) {
    std::filesystem::resize_file(scratch.write(name, ""), size);
    wire::FileEntry& entry = *list.add_entries();
    entry.set_path(name);
    entry.set_size(1000);
  }
  IncomingBatch batch(list);
  Inspector inspector(open_store(files::IfExists::replace), FilesVersion::v2);
  inspector.inspect(batch);
  for (int steps = 0; !inspector.sign(batch); ++steps) ASSERT_LT(steps, 10) << "it reads the holes";
  ASSERT_EQ(batch.answer.signatures_size(), 2);
  for (const wire::FileSignature& signature : batch.answer.signatures()) {
    EXPECT_TRUE(ChunkFinder::is_valid(signature));
    EXPECT_EQ(signature.chunk_size(), 16 << 20);
    EXPECT_EQ(signature.size(), size / 2);
  }
  EXPECT_LE(batch.answer.ByteSizeLong(), max_frame_size);
}

TEST_F(FileLimits, AnItemIsLeftOutOnceItsLastNumberedNameIsTaken) {
  NEEDS_POSIX_FILES();
  const std::filesystem::path taken = scratch.write("item", "");
  for (int number = 1; number < 9999; ++number)
    std::filesystem::create_hard_link(taken, scratch / numbered_name("item", number));
  const std::shared_ptr<Store> store = open_store(files::IfExists::rename);
  wire::FileBatch list;
  for (const char* target : {"first", "second"}) {
    wire::FileEntry& entry = *list.add_entries();
    entry.set_path("item");
    entry.set_link_target(target);
  }
  const Advance advance = commit_to_store(*store, {std::make_shared<IncomingBatch>(list)});
  EXPECT_EQ(std::filesystem::read_symlink(scratch / "item (9999)"), "first");
  EXPECT_FALSE(std::filesystem::is_symlink(scratch / "item (10000)"));
  ASSERT_EQ(advance.notices.size(), 2);
  EXPECT_EQ(advance.notices[1].text(), "exists already and differs");

  const Folder root(scratch / ".", "the folder");
  FolderCursor cursor(root, {.numbers_folders = true});
  EXPECT_THROW(cursor.make("item", 0777), ItemError);
}

TEST_F(FileLimits, OnlySoManyFoldersOfEarlierTriesAreLookedAt) {
  namespace fs = std::filesystem;
  std::string own;
  {
    const std::shared_ptr<Store> store = open_store(files::IfExists::fail);
    own = fs::directory_iterator(scratch / partial_folder)->path().string();
  }
  const fs::path byte = scratch.write("byte", "x");
  for (int i = 0; i < 4100; ++i) {
    const fs::path folder = own + std::to_string(i);
    fs::create_directories(folder);
    fs::create_hard_link(byte, folder / "partial");
  }
  // The transfer's own folder may be among those that it lists.
  const std::uint64_t known = open_store(files::IfExists::fail)->partials().known_bytes();
  EXPECT_GE(known, 4095);
  EXPECT_LE(known, 4096);
}

}  // namespace
}  // namespace warren::test
