#include "cli/platform/terminal.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <asio/io_context.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class ReadLine : public testing::Test {
 protected:
  ReadLine() {
    std::array<int, 2> ends{};
    EXPECT_EQ(pipe(ends.data()), 0);
    writer = ends[1];
    use_as_stdin(ends[0]);
  }
  ~ReadLine() override {
    close(writer);
    use_as_stdin(original);
  }

  static void use_as_stdin(int descriptor) {
    dup2(descriptor, STDIN_FILENO);
    close(descriptor);
  }

  void type(std::string_view text) const {
    EXPECT_EQ(write(writer, text.data(), text.size()), std::ssize(text));
  }

  Job start() {
    io.restart();
    return Job::start(io.get_executor(), keep(cli::read_line(), result));
  }

  std::optional<std::string> next_line() {
    result.reset();
    const Job reading = start();
    io.run_for(10s);
    return result.value();
  }

  int original = dup(STDIN_FILENO);
  int writer = -1;
  std::optional<std::optional<std::string>> result;
  asio::io_context io;
};

TEST_F(ReadLine, WaitsWithoutBlockingOrChangingTheMode) {
  EXPECT_FALSE(cli::stdin_is_terminal());
  const Job reading = start();
  for (const char* part : {"", "y", "es"}) {
    type(part);
    io.poll();
    EXPECT_FALSE(reading.ended());
  }
  EXPECT_EQ(fcntl(STDIN_FILENO, F_GETFL) & O_NONBLOCK, 0);
  type("\n");
  io.run_for(10s);
  EXPECT_EQ(result.value(), "yes");
}

TEST_F(ReadLine, CancelledWaitLeavesTheNextLine) {
  const Job reading = start();
  io.poll();
  reading.cancel();
  io.run_for(10s);
  EXPECT_EQ(reading.error(), asio::error::operation_aborted);
  type("later\n");
  EXPECT_EQ(next_line(), "later");
  close(std::exchange(writer, -1));
  EXPECT_EQ(next_line(), std::nullopt);
}

TEST_F(ReadLine, TakesOneBoundedLineOfAFileAtATime) {
  const Scratch scratch;
  const auto path = scratch.write("input", "one\r\n\n" + std::string(5000, 'x') + "\nlast");
  use_as_stdin(open(path.c_str(), O_RDONLY));
  EXPECT_EQ(next_line(), "one");
  EXPECT_EQ(next_line(), "");
  EXPECT_EQ(next_line(), std::string(cli::max_line_size, 'x'));
  EXPECT_EQ(next_line(), "last");
  EXPECT_EQ(next_line(), std::nullopt);
}

}  // namespace
}  // namespace warren::test
