// For tests with real sockets and threads. `./dev threads` runs them under ThreadSanitizer.
#pragma once

#include <unistd.h>

#include <condition_variable>
#include <filesystem>
#include <future>
#include <thread>

#include <asio/strand.hpp>
#include <asio/thread_pool.hpp>
#include <asio/use_future.hpp>
#include <gtest/gtest.h>

#include <warren/warren.hpp>

namespace warren::test {

/// `std::latch` of GCC 12 can miss its last count on a system without futexes.
class Latch {
 public:
  explicit Latch(int count) : count_(count) {}

  void count_down() {
    const std::scoped_lock lock(mutex_);
    if (--count_ == 0) reached_.notify_all();
  }
  void wait() {
    std::unique_lock lock(mutex_);
    reached_.wait(lock, [this] { return count_ == 0; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable reached_;
  int count_;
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

inline NodeOptions loopback_options(std::vector<std::string> bootstrap = {}) {
  NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";
  options.bootstrap = std::move(bootstrap);
  return options;
}

/// No stretch of it repeats, so a byte out of place shows.
inline std::string counted_text(std::size_t size) {
  std::string text;
  for (std::size_t number = 0; text.size() < size; ++number) text += std::to_string(number) + ' ';
  text.resize(size);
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

}  // namespace warren::test
