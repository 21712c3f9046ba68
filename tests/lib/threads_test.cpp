// Real sockets and threads. `./dev threads` runs these under ThreadSanitizer.
#include <unistd.h>

#include <fstream>
#include <future>
#include <latch>
#include <thread>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/bind_executor.hpp>
#include <asio/strand.hpp>
#include <asio/thread_pool.hpp>
#include <asio/use_future.hpp>
#include <gtest/gtest.h>

#include <warren/community.hpp>
#include <warren/files.hpp>
#include <warren/friends.hpp>
#include <warren/mail.hpp>
#include <warren/message_stream.hpp>
#include <warren/pairing.hpp>
#include <warren/records.hpp>
#include <warren/topics.hpp>
#include <warren/warren.hpp>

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

/// Runs a context on some threads, until it is destroyed and has no more work.
class Runners {
 public:
  Runners() : Runners(1) {}
  explicit Runners(std::size_t count) : work_(io.get_executor()) {
    while (threads_.size() < count) threads_.emplace_back([this] { io.run(); });
  }

  asio::io_context io;

 private:
  std::vector<std::jthread> threads_;
  asio::executor_work_guard<asio::io_context::executor_type> work_;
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

NodeOptions loopback_options(std::vector<std::string> bootstrap = {}) {
  NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";
  options.bootstrap = std::move(bootstrap);
  return options;
}

/// No stretch of it repeats, so a byte out of place shows.
std::string counted_text(std::size_t size) {
  std::string text;
  for (std::size_t number = 0; text.size() < size; ++number) text += std::to_string(number) + ' ';
  text.resize(size);
  return text;
}

/// Errors cross threads as values here: the sanitizer cannot see how the standard library counts
/// the owners of an exception.
struct Ended {
  std::error_code error;
  std::size_t size = 0;
};

/// A completion token for a future of the error and the size.
auto as_ended() {
  return asio::use_future(
      [](std::error_code error, std::size_t size) { return Ended{error, size}; });
}

template <class Result>
asio::awaitable<std::error_code> error_of_task(asio::awaitable<Result> task) {
  try {
    co_await std::move(task);
  } catch (const std::system_error& error) {
    co_return error.code();
  }
  co_return std::error_code();
}

std::string read_all_of(Stream& stream) {
  std::string text;
  EXPECT_EQ(asio::async_read(stream, asio::dynamic_buffer(text), as_ended()).get().error,
            asio::error::eof);
  return text;
}

enum class ExecutorKind : std::uint8_t { one_thread, four_threads, pool, strand };

/// Two nodes on one kind of executor. The test's thread and two more use them from outside.
class OtherThreads : public testing::TestWithParam<ExecutorKind> {
 protected:
  void TearDown() override {
    std::filesystem::remove_all(folder);
    if (server) wait(server->close());
    wait(client.close());
    // A closed node leaves no work, so this returns.
    pool.join();
  }

  asio::any_io_executor choose_executor() {
    if (GetParam() == ExecutorKind::pool) return pool.get_executor();
    if (GetParam() == ExecutorKind::strand) return asio::make_strand(pool);
    return runners.io.get_executor();
  }

  template <class Result>
  std::future<Result> start(asio::awaitable<Result> task) {
    return asio::co_spawn(callers, std::move(task), asio::use_future);
  }
  template <class Result>
  Result wait(asio::awaitable<Result> task) {
    return start(std::move(task)).get();
  }

  NodeOptions client_options() {
    wait(server->join());
    return loopback_options({server->status().address});
  }

  std::pair<Stream, Stream> connect() {
    Stream near = wait(client.connect(server->id(), "test"));
    return {std::move(near), wait(listener.accept())};
  }

  /// Reads the state of both nodes until it is destroyed.
  std::jthread watch() {
    return std::jthread([this](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        EXPECT_FALSE(client.status().local_address.empty());
        EXPECT_LE(server->statistics().peers.size(), 2);
        std::this_thread::sleep_for(std::chrono::microseconds(500));
      }
    });
  }

  const std::filesystem::path folder =
      std::filesystem::temp_directory_path() / ("warren-other-" + std::to_string(getpid()));
  Runners runners{GetParam() == ExecutorKind::four_threads ? 4U : 1U};
  asio::thread_pool pool{4};
  asio::thread_pool callers{2};
  std::optional<Node> server{std::in_place, choose_executor(), loopback_options()};
  Listener listener = server->listen("test");
  Node client{choose_executor(), client_options()};
};

INSTANTIATE_TEST_SUITE_P(Threads, OtherThreads,
                         testing::Values(ExecutorKind::one_thread, ExecutorKind::four_threads,
                                         ExecutorKind::pool, ExecutorKind::strand));

TEST_P(OtherThreads, FuturesMoveEveryByteOnce) {
  auto [near, far] = connect();
  const std::jthread watcher = watch();
  const std::string text = counted_text(500'000);
  auto received = std::async(std::launch::async, read_all_of, std::ref(far));
  // Writes in one piece and in several, each begun the moment that the last one's future is ready.
  for (std::size_t at = 0, turn = 0; at < text.size(); ++turn) {
    const std::size_t size = turn % 16 == 0 ? 128 << 10 : 2000;
    at += asio::async_write(near, asio::buffer(asio::buffer(text) + at, size), asio::use_future)
              .get();
    EXPECT_EQ(near.path().kind, Path::Kind::direct);
  }
  wait(near.flush());
  near.shutdown_send();
  EXPECT_TRUE(received.get() == text);
}

TEST_P(OtherThreads, ParallelWritesGoWholeOrNotAtAll) {
  auto [near, far] = connect();
  auto received = std::async(std::launch::async, read_all_of, std::ref(far));
  constexpr std::size_t size = 140'000;
  const auto write_three = [&stream = near](char letter) {
    const std::string text(size, letter);
    for (int written = 0; written < 3;) {
      const Ended ended = asio::async_write(stream, asio::buffer(text), as_ended()).get();
      EXPECT_TRUE(!ended.error || ended.error == asio::error::in_progress);
      EXPECT_EQ(ended.size, ended.error ? 0 : size);
      if (ended.error != asio::error::in_progress) ++written;
    }
  };
  std::jthread other(write_three, 'a');
  write_three('b');
  other.join();
  near.close();
  const std::string text = received.get();
  ASSERT_EQ(text.size(), 6 * size);
  for (std::size_t at = 0; at < text.size(); at += size)
    EXPECT_GE(text.find_first_not_of(text[at], at), at + size);
}

TEST_P(OtherThreads, ASignalCancelsAReadAndLosesNoByte) {
  auto [near, far] = connect();
  const std::string text = counted_text(100);
  std::string received;
  char byte = 0;
  const auto read_and_cancel = [&byte, &stream = far] {
    asio::cancellation_signal signal;
    auto read = stream.async_read_some(asio::buffer(&byte, 1),
                                       asio::bind_cancellation_slot(signal.slot(), as_ended()));
    signal.emit(asio::cancellation_type::terminal);
    return read.get();
  };
  EXPECT_EQ(read_and_cancel().error, asio::error::operation_aborted);
  for (const char& next : text) {
    near.async_write_some(asio::buffer(&next, 1), asio::use_future).get();
    while (read_and_cancel().size == 0) std::this_thread::yield();
    received += byte;
  }
  EXPECT_EQ(received, text);
}

TEST_P(OtherThreads, ACancelledAcceptLosesNoStream) {
  const auto strand = asio::make_strand(callers);
  for (int turn = 0; turn < 20; ++turn) {
    std::future<Stream> near = start(client.connect(server->id(), "test"));
    for (std::error_code error = asio::error::operation_aborted; error;) {
      asio::cancellation_signal signal;
      std::promise<std::error_code> accepted;
      // Asio wants a coroutine's signal used on that coroutine's executor.
      const auto on_end = [&accepted](const std::exception_ptr&, std::error_code result) {
        accepted.set_value(result);
      };
      asio::post(strand, [&] {
        asio::co_spawn(strand, error_of_task(listener.accept()),
                       asio::bind_cancellation_slot(signal.slot(), on_end));
      });
      asio::post(strand, asio::use_future([&] { signal.emit(asio::cancellation_type::terminal); }))
          .get();
      error = accepted.get_future().get();
      asio::post(strand, asio::use_future).get();
    }
    EXPECT_EQ(near.get().peer(), server->id());
  }
}

asio::awaitable<void> write_for_ever(Stream& stream) {
  const std::string text(100'000, 'x');
  for (;;) co_await asio::async_write(stream, asio::buffer(text), asio::use_awaitable);
}

asio::awaitable<void> read_for_ever(Stream& stream, std::promise<void>& flowing) {
  std::string text(100'000, '\0');
  co_await asio::async_read(stream, asio::buffer(text), asio::use_awaitable);
  flowing.set_value();
  for (;;) co_await asio::async_read(stream, asio::buffer(text), asio::use_awaitable);
}

TEST_P(OtherThreads, DestroyingABusyNodeEndsWhatWaitsOnIt) {
  auto [near, far] = connect();
  DatagramSocket socket = server->datagrams("test");
  std::promise<void> flowing;
  auto writing = start(error_of_task(write_for_ever(near)));
  std::array waiting = {start(error_of_task(read_for_ever(far, flowing))),
                        start(error_of_task(listener.accept())),
                        start(error_of_task(socket.receive())),
                        start(error_of_task(server->sleep(std::chrono::hours(1))))};
  flowing.get_future().get();
  server.reset();
  for (auto& one : waiting) EXPECT_EQ(one.get(), asio::error::operation_aborted);
  EXPECT_FALSE(listener.is_open());
  near.abort();
  EXPECT_TRUE(writing.get());
}

asio::awaitable<void> count_turns(Node node, int& turns, std::latch& started) {
  started.count_down();
  for (;; ++turns) co_await node.sleep({});
}

TEST_P(OtherThreads, AScopeRunsOneCoroutineAtATimeAndNoneOnceItIsDestroyed) {
  int turns = 0;
  std::latch started(8);
  TaskScope scope = server->task_scope();
  for (int i = 0; i < 8; ++i) scope.spawn(count_turns(server->borrow(), turns, started));
  started.wait();
  scope = {};
  const int last = turns;
  wait(server->close());
  EXPECT_EQ(turns, last);
}

TEST_P(OtherThreads, DatagramsAndRequestsAreAnswered) {
  const std::jthread watcher = watch();
  DatagramSocket from = client.datagrams("test");
  DatagramSocket to = server->datagrams("test");
  RequestListener requests = server->listen_for_requests("test");
  for (const std::string text : {"one", "two", "three"}) {
    std::future<Datagram> heard = start(to.receive());
    wait(from.send(server->id(), text));
    EXPECT_EQ(heard.get().data, text);
    std::future<std::string> answer = start(client.request(server->id(), "test", text));
    Request request = wait(requests.accept());
    request.reply(request.data() + "!");
    EXPECT_EQ(answer.get(), text + "!");
  }
  auto dropped = start(error_of_task(client.request(server->id(), "test", "")));
  wait(requests.accept());
  EXPECT_EQ(dropped.get(), Error::refused);
  auto waiting = start(error_of_task(requests.accept()));
  requests = {};
  EXPECT_EQ(waiting.get(), asio::error::operation_aborted);
}

TEST_P(OtherThreads, RecordsTopicsAndMailAreStored) {
  const std::jthread watcher = watch();
  wait(client.join());
  wait(records::put(client, "status", "away"));
  EXPECT_EQ(wait(records::get(*server, client.id(), "status")).value().value, "away");
  const topics::Announcement announcement = wait(topics::announce(client, "room"));
  EXPECT_EQ(wait(topics::members(*server, "room")), std::vector{client.id()});
  mail::Mailbox mailbox(client);
  const mail::Posted posted = wait(mail::send(*server, client.id(), "hello"));
  EXPECT_EQ(wait(mailbox.receive()).text, "hello");
  wait(mailbox.acknowledge(posted.id));
  EXPECT_TRUE(wait(mailbox.collect()).empty());
}

TEST_P(OtherThreads, MembersOfACommunityTalkAndLeave) {
  const std::string secret = Community::make_secret();
  Community host = wait(Community::join(*server, "club", secret));
  Community guest = wait(Community::join(client, "club", secret));
  EXPECT_EQ(wait(host.receive()).kind, Community::Event::Kind::joined);
  EXPECT_EQ(wait(guest.receive()).kind, Community::Event::Kind::joined);
  for (const std::string text : {"one", "two", "three"}) {
    auto sent = start(guest.send_to_all(text));
    EXPECT_EQ(guest.members().size(), 1);
    EXPECT_EQ(wait(host.receive()).data, text);
    sent.get();
  }
  auto waiting = start(error_of_task(guest.receive()));
  guest = {};
  EXPECT_EQ(waiting.get(), asio::error::operation_aborted);
  EXPECT_EQ(wait(host.receive()).kind, Community::Event::Kind::left);
}

TEST_P(OtherThreads, MessagesFromSeveralThreadsArriveWholeAndInTime) {
  auto [near, far] = connect();
  MessageStream from(std::move(near));
  MessageStream to(std::move(far));
  const std::string text = counted_text(70'000);
  std::array sent = {start(from.send(text)), start(from.send(text)), start(from.send(text))};
  from.stream().set_priority(1);
  from.stream().set_outage_timeout(std::chrono::minutes(1));
  for (std::future<void>& one : sent) {
    EXPECT_TRUE(wait(server->timeout(std::chrono::minutes(1), to.receive())) == text);
    one.get();
  }
  EXPECT_EQ(wait(error_of_task(server->timeout(std::chrono::milliseconds(1), to.receive()))),
            asio::error::timed_out);
}

TEST_P(OtherThreads, EventsTellOfAPeerThatIsDisconnected) {
  NodeEvents events = server->events();
  const auto ends = connect();
  while (wait(events.receive()).kind != NodeEvent::Kind::peer_connected) {
  }
  server->disconnect(client.id());
  while (wait(events.receive()).kind != NodeEvent::Kind::peer_disconnected) {
  }
  auto waiting = start(error_of_task(events.receive()));
  events = {};
  EXPECT_EQ(waiting.get(), asio::error::operation_aborted);
}

asio::awaitable<bool> approve_any(files::Offer /*offer*/) { co_return true; }

TEST_P(OtherThreads, FilesArrive) {
  const std::string text = counted_text(200'000);
  std::filesystem::create_directories(folder);
  std::ofstream(folder / "text") << text;
  std::optional<files::Receiver> receiver;
  receiver.emplace(*server, folder / "inbox", [](const NodeId&) { return true; });
  auto sent = start(files::send(client, server->id(), {folder / "text"}));
  receiver->set_approval(approve_any);
  EXPECT_FALSE(wait(receiver->next()).error);
  EXPECT_EQ(sent.get().bytes, text.size());
  EXPECT_EQ(std::filesystem::file_size(folder / "inbox/text"), text.size());
  auto waiting = start(error_of_task(receiver->next()));
  receiver.reset();
  EXPECT_EQ(waiting.get(), asio::error::operation_aborted);
}

/// What is too slow to repeat for each kind of executor, or needs several threads in it.
class OnAPool : public OtherThreads {};
INSTANTIATE_TEST_SUITE_P(Threads, OnAPool, testing::Values(ExecutorKind::pool));

TEST_P(OnAPool, ACodeIsRedeemed) {
  wait(client.join());
  pairing::Invitation invitation = wait(pairing::invite(*server));
  std::future<Stream> accepted = start(invitation.accept());
  const Stream stream = wait(pairing::redeem(client, invitation.code()));
  EXPECT_EQ(accepted.get().peer(), client.id());
  EXPECT_FALSE(invitation.is_open());
}

TEST_P(OnAPool, FriendsConnect) {
  NodeOptions options = loopback_options();
  options.friends_only = true;
  const Identity ann_key = Identity::generate(options.network);
  const Identity bob_key = Identity::generate(options.network);
  options.identity = ann_key;
  options.friends = {friends::card(bob_key, options.network)};
  Node ann(pool.get_executor(), options);
  Listener door = ann.listen("test");
  options.identity = bob_key;
  options.friends = {friends::card(ann_key, options.network, ann.status().local_address)};
  Node bob(pool.get_executor(), options);
  const Stream stream = wait(bob.connect(ann.id(), "test"));
  EXPECT_EQ(wait(door.accept()).peer(), bob.id());
  EXPECT_EQ(bob.status().friends, std::vector{ann.id()});
}

asio::awaitable<void> call_across(Node& other, std::latch& both_inside, std::string& address) {
  both_inside.arrive_and_wait();
  address = other.status().local_address;
  co_return;
}

TEST_P(OnAPool, TwoNodesCallEachOtherFromInsideAtOnce) {
  std::latch both_inside(2);
  std::array<std::string, 2> addresses;
  auto first = start(server->run(call_across(client, both_inside, addresses[0])));
  wait(client.run(call_across(*server, both_inside, addresses[1])));
  first.get();
  EXPECT_EQ(addresses[0], client.status().local_address);
  EXPECT_EQ(addresses[1], server->status().local_address);
}

TEST_P(OnAPool, AHandlerMayWaitForAThreadThatUsesTheNode) {
  auto [near, far] = connect();
  std::promise<bool> open;
  near.async_write_some(
      asio::buffer("x", 1), [&open, &stream = near](std::error_code, std::size_t) {
        open.set_value(std::async(std::launch::async, &Stream::is_open, &stream).get());
      });
  EXPECT_TRUE(open.get_future().get());
}

TEST_P(OnAPool, AHandlerRunsOnItsOwnExecutor) {
  auto [near, far] = connect();
  const auto strand = asio::make_strand(callers);
  const std::string text = counted_text(200'000);
  std::promise<bool> on_strand;
  const auto note = [&](std::error_code, std::size_t) {
    on_strand.set_value(strand.running_in_this_thread());
  };
  asio::async_write(near, asio::buffer(text), asio::bind_executor(strand, note));
  EXPECT_TRUE(on_strand.get_future().get());
  asio::post(strand, asio::use_future).get();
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

}  // namespace
}  // namespace warren::test
