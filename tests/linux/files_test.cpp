#include <sys/resource.h>

#include <csignal>

#include "support/folders.hpp"

namespace warren::test {
namespace {

TEST_F(Folders, WriteThatFailsInMidFileReachesTheSender) {
  scratch.write("big", noise(8 << 20));
  rlimit limit{};
  getrlimit(RLIMIT_FSIZE, &limit);
  const rlimit small{1 << 20, limit.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  const Job job = bed.finish(sending("big"));
  setrlimit(RLIMIT_FSIZE, &limit);
  std::ignore = std::signal(SIGXFSZ, handler);
  EXPECT_EQ(job.error(), Error::transfer_failed);
  EXPECT_NE(job.message().find("big cannot be written: File too large"), std::string::npos)
      << job.message();
  EXPECT_FALSE(fs::exists(scratch / "in/big"));
}

}  // namespace
}  // namespace warren::test
