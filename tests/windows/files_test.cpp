// Files as only Windows has them.
#include "lib/services/files/names.hpp"
#include "lib/src/platform/windows/win32.hpp"
#include "support/folders.hpp"
// It needs the headers above.
#include <sddl.h>

namespace warren::test {
namespace {

TEST(WindowsFolder, RefusesANameThatIsMoreThanOneEntry) {
  const Scratch scratch;
  scratch.write("in/a", "kept");
  const Folder folder(scratch / "in", "in");
  for (const std::string name :
       {"..\\x", "..", "C:\\x", "C:x", "\\\\host\\share", "a:b", "a::$DATA", "CON", "nul.txt",
        "COM1 .a.b", "a.", "a ", "a*", "\xff"}) {
    SCOPED_TRACE(name);
    std::error_code error;
    EXPECT_FALSE(is_entry_name(name));
    EXPECT_FALSE(folder.find(name, error));
    EXPECT_EQ(error, std::errc::invalid_argument);
    EXPECT_THROW(folder.open_to_write(name, name, {.truncate = true}), std::system_error);
    EXPECT_THROW(folder.make_folder(name, name, 0700), std::system_error);
    EXPECT_THROW(folder.move_file("a", folder, name, name), std::system_error);
    folder.remove_file(name);
    EXPECT_TRUE(is_entry_name(substitute_name(name)));
  }
  EXPECT_EQ(folder.names(), std::vector<std::string>{"a"});
  EXPECT_EQ(scratch.read("in/a"), "kept");
  EXPECT_EQ(Folder(scratch / "", "top").names(), std::vector<std::string>{"in"});
}

TEST(WindowsFolder, OneHandleHasTheLock) {
  const Scratch scratch;
  Folder first(scratch / "", "first");
  const Folder second(scratch / "", "second");
  EXPECT_TRUE(first.try_lock());
  EXPECT_FALSE(second.try_lock());
  first = {};
  EXPECT_TRUE(second.try_lock());
}

TEST_F(Folders, LongPathsInAnyScriptTravel) {
  fs::path deep = u8"жёлтый 黄色 🙂";
  for (char letter = 'a'; letter < 'g'; ++letter) deep /= std::string(100, letter);
  std::error_code error;
  ASSERT_TRUE(make_folders(scratch / "out" / deep, error)) << error.message();
  File::create_private(scratch / "out" / deep / u8"ü.txt").write(bytes_of("deep"), 0);
  EXPECT_EQ(send().files, 1);
  EXPECT_EQ(file_status(scratch / "in/out" / deep / L"\u00fc.txt", false).size, 4);
}

TEST_F(Folders, ReplaceSendsOnlyWhatDiffersAndKeepsTheTime) {
  std::string content = noise(2 << 20);
  write("out/big", content);
  send();
  content[1 << 20] ^= 1;
  write("out/big", content);
  receive(IfExists::replace);
  EXPECT_GT(send().reused_bytes, content.size() * 9 / 10);
  EXPECT_TRUE(scratch.read("in/out/big") == content);
  for (const char* name : {"out", "out/big"}) {
    EXPECT_EQ(file_status(scratch / "in" / name, false).modified,
              file_status(scratch / name, false).modified);
  }
}

TEST(WindowsState, KeyAdmitsOnlyItsUserAndTheSystem) {
  const Scratch scratch;
  load_identity(scratch / "state", {.difficulty = 0});
  const fs::path key = fs::directory_iterator(scratch / "state")->path();
  for (const fs::path& path : {key, scratch / "state"}) {
    std::array<std::uint64_t, 512> descriptor{};
    DWORD size = 0;
    char* text = nullptr;
    ASSERT_TRUE(GetFileSecurityW(path.c_str(), DACL_SECURITY_INFORMATION, descriptor.data(),
                                 sizeof descriptor, &size));
    ASSERT_TRUE(ConvertSecurityDescriptorToStringSecurityDescriptorA(
        descriptor.data(), SDDL_REVISION_1, DACL_SECURITY_INFORMATION, &text, nullptr));
    const std::string list = text;
    LocalFree(text);
    EXPECT_EQ(std::ranges::count(list, '('), 2) << list;
    EXPECT_NE(list.find(";SY)"), std::string::npos) << list;
    EXPECT_NE(list.find(";S-1-5-21-"), std::string::npos) << list;
  }
}

}  // namespace
}  // namespace warren::test
