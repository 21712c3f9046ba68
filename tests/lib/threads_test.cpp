// Whole nodes on the threads and executors that a program may give them.
#include "support/threads.hpp"

#include <warren/community.hpp>
#include <warren/mail.hpp>

namespace warren::test {
namespace {

constexpr std::size_t party_size = 4;

asio::awaitable<void> echo_once(Listener& listener, std::size_t size) {
  Stream stream = co_await listener.accept();
  std::string text(size, '\0');
  co_await asio::async_read(stream, asio::buffer(text), asio::use_awaitable);
  co_await asio::async_write(stream, asio::buffer(text), asio::use_awaitable);
  co_await stream.flush();
}

/// A host, and guests who each use its stream, its mailbox and its community.
struct Party {
  Party() { std::filesystem::create_directories(folder); }
  Party(const Party&) = delete;
  Party& operator=(const Party&) = delete;
  ~Party() { std::filesystem::remove_all(folder); }

  NodeOptions options(std::size_t number) const {
    NodeOptions result;
    result.network.difficulty = 0;
    result.listen = "127.0.0.1:0";
    result.state = folder / std::to_string(number);
    return result;
  }

  asio::awaitable<std::size_t> host() {
    Node node(co_await asio::this_coro::executor, options(0));
    Listener listener = node.listen("echo");
    mail::Mailbox mailbox(node);
    Community community = co_await Community::join(node, "party", secret);
    invitation.set_value({node.id(), node.status().address});
    for (std::size_t guest = 1; guest < party_size; ++guest)
      co_await echo_once(listener, text.size());
    for (std::size_t guest = 1; guest < party_size; ++guest) co_await mailbox.receive();
    std::size_t left = 0;
    while (left + 1 < party_size) {
      const Community::Event event = co_await community.receive();
      if (event.kind == Community::Event::Kind::left) ++left;
    }
    co_await node.close();
    co_return left;
  }

  asio::awaitable<bool> guest(std::size_t number, NodeId id, std::string address) const {
    NodeOptions own = options(number);
    own.bootstrap = {address};
    own.light = true;
    Node node(co_await asio::this_coro::executor, own);
    const Community community = co_await Community::join(node, "party", secret);
    Stream stream = co_await node.connect(id, "echo");
    std::string echo(text.size(), '\0');
    co_await asio::async_write(stream, asio::buffer(text), asio::use_awaitable);
    co_await asio::async_read(stream, asio::buffer(echo), asio::use_awaitable);
    co_await mail::send(node, id, "thanks");
    co_await node.close();
    co_return echo == text;
  }

  void hold(const std::function<asio::any_io_executor(std::size_t)>& executor_of) {
    std::future<std::size_t> left = asio::co_spawn(executor_of(0), host(), asio::use_future);
    const auto [id, address] = invitation.get_future().get();
    std::vector<std::future<bool>> guests;
    for (std::size_t i = 1; i < party_size; ++i)
      guests.push_back(asio::co_spawn(executor_of(i), guest(i, id, address), asio::use_future));
    for (std::future<bool>& one : guests) EXPECT_TRUE(one.get());
    EXPECT_EQ(left.get(), party_size - 1);
  }

  const std::filesystem::path folder =
      std::filesystem::temp_directory_path() / ("warren-threads-" + std::to_string(getpid()));
  const std::string secret = Community::make_secret();
  const std::string text = std::string(1 << 20, 't');
  std::promise<std::pair<NodeId, std::string>> invitation;
};

TEST(Threads, EachNodeHasItsOwn) {
  Party party;
  std::array<Runners, party_size> runners;
  party.hold([&](std::size_t number) { return runners[number].io.get_executor(); });
}

TEST(Threads, NodesOnStrandsShareAPool) {
  Party party;
  Runners pool(4);
  party.hold([&](std::size_t) { return asio::make_strand(pool.io); });
}

TEST(Threads, NodesAndTheirCallersShareAPoolWithNoStrand) {
  Party party;
  Runners pool(4);
  party.hold([&](std::size_t) { return pool.io.get_executor(); });
}

TEST(Threads, CallsThatReturnAtOnceNeedNoRunningExecutor) {
  asio::io_context io;
  std::optional<Node> node(std::in_place, io.get_executor(), loopback_options());
  EXPECT_TRUE(node->get_executor() == asio::any_io_executor(io.get_executor()));
  std::jthread([&node] {
    Listener listener = node->listen("test");
    EXPECT_EQ(node->status().sessions, 0);
    node.reset();
    EXPECT_FALSE(listener.is_open());
  }).join();
  io.run();
}

asio::awaitable<void> throw_a_fault() {
  throw std::logic_error("a fault");
  co_return;
}

TEST(Threads, ANodeGoesOnAfterAnExceptionHasLeftThroughRun) {
  asio::io_context io;
  Node node(io.get_executor(), loopback_options());
  TaskScope scope = node.task_scope();
  scope.spawn(throw_a_fault());
  EXPECT_THROW(io.run(), std::logic_error);
  std::future<void> closed = asio::co_spawn(io, node.close(), asio::use_future);
  std::jthread([&io] { io.run(); }).join();
  EXPECT_NO_THROW(closed.get());
}

/// Counts the exceptions of offloaded work that outlive the block that caught them.
asio::awaitable<int> exceptions_left_behind(Node& node) {
  struct Failure : std::exception {
    std::shared_ptr<char> life = std::make_shared<char>();
  };
  const std::function<void()> work = [] { throw Failure(); };
  int left = 0;
  for (int round = 0; round < 500; ++round) {
    std::weak_ptr<char> life;
    try {
      co_await node.offload(work);
      ADD_FAILURE() << "the exception was lost";
    } catch (const Failure& failure) {
      life = failure.life;
    }
    co_await asio::post(node.get_executor(), asio::use_awaitable);
    if (!life.expired()) ++left;
  }
  co_await node.close();
  co_return left;
}

TEST(Threads, OffloadedWorkHandsItsExceptionOver) {
  asio::io_context io;
  Node node(io.get_executor(), loopback_options());
  std::future<int> left = asio::co_spawn(io, exceptions_left_behind(node), asio::use_future);
  io.run();
  EXPECT_EQ(left.get(), 0);
}

}  // namespace
}  // namespace warren::test
