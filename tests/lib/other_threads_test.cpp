// Each kind of handle, used from other threads, on each kind of executor.
#include <fstream>

#include <asio/bind_cancellation_slot.hpp>

#include <warren/community.hpp>
#include <warren/files.hpp>
#include <warren/mail.hpp>
#include <warren/message_stream.hpp>
#include <warren/records.hpp>
#include <warren/topics.hpp>

#include "support/threads.hpp"

namespace warren::test {
namespace {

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

asio::awaitable<void> count_turns(Node node, int& turns, Latch& started) {
  started.count_down();
  for (;; ++turns) co_await node.sleep({});
}

TEST_P(OtherThreads, AScopeRunsOneCoroutineAtATimeAndNoneOnceItIsDestroyed) {
  int turns = 0;
  Latch started(8);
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
  EXPECT_TRUE(receiver->is_open());
  EXPECT_FALSE(wait(receiver->next()).error);
  EXPECT_EQ(sent.get().bytes, text.size());
  EXPECT_EQ(std::filesystem::file_size(folder / "inbox/text"), text.size());
  auto waiting = start(error_of_task(receiver->next()));
  receiver.reset();
  EXPECT_EQ(waiting.get(), asio::error::operation_aborted);
}

}  // namespace
}  // namespace warren::test
