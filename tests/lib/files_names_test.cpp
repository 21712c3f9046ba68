#include "lib/services/files/exclusions.hpp"
#include "lib/services/files/names.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

TEST(FileExclusions, MatchAsInRsyncAndGit) {
  struct Case {
    std::vector<std::string> patterns;
    /// A folder's ends in a slash.
    std::vector<std::string> excluded;
    std::vector<std::string> kept;
  };
  for (const Case& one : std::vector<Case>{
           {{"*.o"}, {"p/a.o", "p/x/.o", "p/x/y.o/", "a.o"}, {"p/a.out", "p/o"}},
           {{"build/"}, {"p/build/", "p/x/build/"}, {"p/build", "p/rebuild/"}},
           {{"/top"}, {"p/top", "p/top/", "top"}, {"p/x/top", "top/"}},
           {{"/p/top", "./dot"}, {"p/top", "p/dot"}, {"p/x/top", "p/x/dot"}},
           {{"doc/*.txt"}, {"p/doc/a.txt", "p/x/doc/a.txt"}, {"p/doc/x/a.txt", "p/mydoc/a.txt"}},
           {{"**/logs"}, {"p/logs", "p/x/y/logs/"}, {"p/logs2"}},
           {{"a/**/b"}, {"p/a/b", "p/a/x/y/b"}, {"p/a/xb", "p/b"}},
           {{"a/**"}, {"p/a/x", "p/a/x/y"}, {"p/a/"}},
           {{"a/***"}, {"p/a/"}, {"p/b/"}},
           {{"?.[ch]", "[!a-y]"}, {"p/a.c", "p/z"}, {"p/ab.c", "p/a.d", "p/b"}},
           {{"*.log", "!keep.log"}, {"p/a.log"}, {"p/keep.log"}},
           {{"\\!a", "\\*"}, {"p/!a", "p/*"}, {"p/a"}},
           {{"", "/", "!"}, {}, {"p/a"}}}) {
    const Exclusions exclusions(one.patterns);
    const auto excludes = [&](const std::string& path) {
      const bool is_folder = path.ends_with('/');
      return exclusions.excludes(path.substr(0, path.size() - (is_folder ? 1 : 0)), is_folder);
    };
    for (const std::string& path : one.excluded) EXPECT_TRUE(excludes(path)) << path;
    for (const std::string& path : one.kept) EXPECT_FALSE(excludes(path)) << path;
  }
}

TEST(FileNames, SubstitutesArePortableDistinctAndNeverChange) {
  EXPECT_EQ(substitute_name("a:b.txt"), "a_b~8802f610.txt");
  std::set<std::string> seen;
  std::string accents;
  while (accents.size() < 254) accents += "é";
  for (const std::string& name : std::vector<std::string>{
           "a:b", "a?b", "end.", "end ", "...", "line\nbreak", "\xff.jpg", "README", "readme",
           "CON", "com1.a.b", "Nul .txt", std::string(300, 'x'), accents, "x" + accents}) {
    const std::string other = substitute_name(name);
    EXPECT_TRUE(is_portable_name(other)) << other;
    EXPECT_TRUE(seen.insert(other.substr(other.find('~'))).second) << other;
  }
}

TEST(FileNames, DevicesOfWindowsAreNotPortable) {
  for (const char* name : {"CON", "con.txt", "Nul .tar.gz", "COM1", "lpt¹.x", "CONOUT$"})
    EXPECT_FALSE(is_portable_name(name)) << name;
  for (const char* name : {"CONSOLE", "a.con", "COM", "COM10", ".nul", "nul_"})
    EXPECT_TRUE(is_portable_name(name)) << name;
}

TEST(FileNames, NumberGoesBeforeTheExtension) {
  EXPECT_EQ(numbered_name("notes.txt", 1), "notes (1).txt");
  EXPECT_EQ(numbered_name("x.tar.gz", 2), "x (2).tar.gz");
  EXPECT_EQ(numbered_name(".profile", 3), ".profile (3)");
  EXPECT_EQ(numbered_name(std::string(255, 'x'), 1), std::string(251, 'x') + " (1)");
}

}  // namespace
}  // namespace warren::test
