#include <sstream>

#if __has_include(<fmt/format.h>)
#define FMT_HEADER_ONLY
#include <fmt/format.h>
#endif
#include <gtest/gtest.h>

#include <warren/format.hpp>

namespace warren::test {
namespace {

const NodeId formatted_id(NodeId::Bytes{1, 2, 3});
const Path formatted_path{Path::Kind::direct, std::chrono::microseconds(12'460), "198.18.0.1:4870"};

TEST(Formatting, PathsSayHowWhereAndHowFar) {
  const Path relayed{Path::Kind::relayed, std::chrono::seconds(1), "[2001:db8::1]:80", true};
  std::ostringstream out;
  out << formatted_path << '\n' << relayed << '\n' << Path() << '\n' << relayed.kind;
  EXPECT_EQ(out.str(),
            "direct to 198.18.0.1:4870, 12.5 ms\n"
            "relayed by [2001:db8::1]:80 over TCP, 1000.0 ms\n"
            "no path\n"
            "relayed");
  EXPECT_EQ(NodeId::parse(to_string(formatted_id)), formatted_id);
}

#ifdef FMT_VERSION
TEST(Formatting, WorksWithFmt) {
  EXPECT_EQ(fmt::format("{:.8} {:>8} {}", formatted_id, formatted_path.kind, formatted_path),
            "aebagaaa   direct direct to 198.18.0.1:4870, 12.5 ms");
}
#endif

#ifdef __cpp_lib_format
TEST(Formatting, WorksWithTheStandardLibrary) {
  EXPECT_EQ(std::format("{:.8} {:>8} {}", formatted_id, formatted_path.kind, formatted_path),
            "aebagaaa   direct direct to 198.18.0.1:4870, 12.5 ms");
}
#endif

}  // namespace
}  // namespace warren::test
