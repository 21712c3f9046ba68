// What `Runtime` promises, on real sockets: for this system's own, and for the portable one.
#include <future>

#include <asio/io_context.hpp>

#include "support/testbed.hpp"
#include "transport/src/platform/portable/portable_runtime.hpp"

namespace warren::test {
namespace {

class RealRuntimes : public testing::TestWithParam<bool> {
 protected:
  static std::shared_ptr<Runtime> make(asio::io_context& context) {
    if (GetParam()) return std::make_shared<PortableRuntime>(context.get_executor());
    return make_system_runtime(context.get_executor());
  }

  /// The limit only guards against a hang.
  bool run_until(const std::function<bool()>& done) {
    io.restart();
    while (!done() && io.run_one_for(60s) > 0) {
    }
    return done();
  }

  Job finish(Task<> task) {
    Job job = Job::start(runtime->executor(), std::move(task));
    EXPECT_TRUE(run_until([&] { return job.ended(); }));
    return job;
  }

  std::unique_ptr<UdpSocket> open(std::vector<std::string>& heard) {
    return runtime->open_udp(any_port, [&heard](std::span<const PacketBatch> batches) {
      for (const PacketBatch& batch : batches)
        batch.for_each([&](ByteView one) { heard.push_back(field_of(one)); });
    });
  }

  static void send(UdpSocket& from, const Endpoint& to, std::string text, std::size_t segment,
                   int ttl = 0) {
    const ByteSpan bytes(reinterpret_cast<std::uint8_t*>(text.data()), text.size());
    EXPECT_FALSE(from.send({to, {}, bytes, segment, ttl}));
  }

  /// One that was free a moment ago, for both protocols as a rule.
  Endpoint closed_port() {
    std::vector<std::string> unused;
    return open(unused)->local();
  }

  const Endpoint any_port = parse_endpoint("127.0.0.1:0");
  asio::io_context io;
  std::shared_ptr<Runtime> runtime = make(io);
};

// That of Windows is the portable one, with the options that it needs there.
#ifdef _WIN32
const auto runtime_kinds = testing::Values(false);
#else
const auto runtime_kinds = testing::Bool();
#endif
INSTANTIATE_TEST_SUITE_P(, RealRuntimes, runtime_kinds,
                         [](const auto& one) { return one.param ? "Portable" : "System"; });

TEST_P(RealRuntimes, BatchArrivesAsItsDatagrams) {
  std::vector<std::string> heard;
  const auto one = open(heard);
  const auto other = open(heard);
  send(*one, other->local(), "aabbc", 2);
  send(*one, other->local(), "hop", 3, 1);
  ASSERT_TRUE(run_until([&] { return heard.size() == 4; }));
  EXPECT_EQ(heard, (std::vector<std::string>{"aa", "bb", "c", "hop"}));
}

// Windows would report the first as WSAECONNRESET, and the second as WSAEMSGSIZE.
TEST_P(RealRuntimes, SocketGoesOnAfterAClosedPortAndAHugeDatagram) {
  std::vector<std::string> heard;
  const auto one = open(heard);
  const auto other = open(heard);
  const Endpoint closed = closed_port();
  for (int i = 0; i < 3; ++i) send(*one, closed, "lost", 4);
  send(*other, one->local(), std::string(9000, 'x'), 9000);
  send(*other, one->local(), "there", 5);
  ASSERT_TRUE(run_until([&] { return std::ranges::count(heard, "there") == 1; }));
  send(*one, other->local(), "back", 4);
  EXPECT_TRUE(run_until([&] { return heard.back() == "back"; }));
}

TEST_P(RealRuntimes, SocketMayEndInItsOwnCallback) {
  std::vector<std::string> heard;
  const auto sender = open(heard);
  std::unique_ptr<UdpSocket> socket = runtime->open_udp(any_port, [&](auto) { socket.reset(); });
  const Endpoint local = socket->local();
  send(*sender, local, "ab", 1);
  ASSERT_TRUE(run_until([&] { return !socket; }));
  io.poll();
  EXPECT_NO_THROW(runtime->open_udp(local, [](auto) {}));
}

TEST_P(RealRuntimes, PortInUseIsRefused) {
  const auto code_of = [](const std::function<void()>& call) {
    try {
      call();
    } catch (const std::system_error& error) {
      return error.code();
    }
    return std::error_code();
  };
  const auto udp = runtime->open_udp(any_port, [](auto) {});
  const auto tcp = runtime->listen_tcp(udp->local(), [](auto, auto) {});
  EXPECT_EQ(code_of([&] { runtime->open_udp(udp->local(), [](auto) {}); }),
            asio::error::address_in_use);
  EXPECT_EQ(code_of([&] { runtime->listen_tcp(udp->local(), [](auto, auto) {}); }),
            asio::error::address_in_use);
}

TEST_P(RealRuntimes, TcpCarriesMoreThanItsBuffersHoldAndThenEnds) {
  const Endpoint local = closed_port();
  const std::string text = noise(8 << 20);
  std::string heard;
  bool ended = false;
  Endpoint caller;
  std::unique_ptr<TcpConnection> server;
  const auto listener = runtime->listen_tcp(local, [&](auto accepted, const Endpoint& from) {
    caller = from;
    server = std::move(accepted);
    server->start([&](ByteView bytes) {
      heard += text_of(bytes);
      ended = bytes.empty();
    });
  });
  auto client = runtime->connect_tcp({}, local);
  client->start([](ByteView) {});
  client->send(bytes_of(text));
  ASSERT_TRUE(run_until([&] { return heard.size() == text.size(); }));
  EXPECT_TRUE(heard == text);
  EXPECT_EQ(caller.port, client->local_port());
  EXPECT_TRUE(run_until([&] { return client->backlog() == 0; }));
  client.reset();
  EXPECT_TRUE(run_until([&] { return ended; }));
}

TEST_P(RealRuntimes, RefusedTcpConnectionEnds) {
  bool ended = false;
  const auto client = runtime->connect_tcp({}, closed_port());
  client->send(bytes_of("hello"));
  client->start([&](ByteView bytes) { ended = bytes.empty(); });
  EXPECT_TRUE(run_until([&] { return ended; }));
}

TEST_P(RealRuntimes, OffloadedCallRunsElsewhereAndThrowsHere) {
  std::thread::id ran;
  EXPECT_FALSE(finish(runtime->offload([&ran] { ran = std::this_thread::get_id(); })).error());
  EXPECT_NE(ran, std::this_thread::get_id());
  EXPECT_NE(ran, std::thread::id());
  EXPECT_EQ(finish(runtime->offload([] { throw std::system_error(Error::refused); })).error(),
            Error::refused);
}

TEST_P(RealRuntimes, CancelledCallMayOutliveTheContext) {
  std::promise<void> release;
  const auto returned = std::make_shared<std::promise<void>>();
  std::future<void> has_returned = returned->get_future();
  {
    asio::io_context own;
    const std::shared_ptr<Runtime> brief = make(own);
    std::function<void()> work = [gate = release.get_future().share(), returned] {
      gate.wait();
      returned->set_value();
    };
    const Job job = Job::start(brief->executor(), brief->offload(std::move(work)));
    own.poll();
    job.cancel();
    own.run();
    EXPECT_EQ(job.error(), asio::error::operation_aborted);
  }
  release.set_value();
  has_returned.get();
}

TEST_P(RealRuntimes, NumberResolvesToItself) {
  std::optional<std::vector<Address>> found;
  finish(keep(runtime->resolve("127.0.0.9"), found));
  EXPECT_EQ(found, std::vector{Address::v4(0x7f000009)});
}

}  // namespace
}  // namespace warren::test
