#include <sys/resource.h>
#include <sys/socket.h>

#include <algorithm>
#include <iostream>

#include <asio/steady_timer.hpp>

#include "perf.hpp"

namespace warren::perf {

Settings::Settings(int count, char** words) {
  for (const std::string word : std::span(words, count).subspan(2)) {
    values_[word.substr(0, word.find('='))] = word.substr(word.find('=') + 1);
  }
}

std::string Settings::text(const std::string& name, const std::string& otherwise) const {
  return values_.contains(name) ? values_.at(name) : otherwise;
}

double Settings::number(const std::string& name, double otherwise) const {
  return values_.contains(name) ? std::stod(values_.at(name)) : otherwise;
}

NodeOptions Settings::node_options() const {
  NodeOptions options;
  options.network.difficulty = static_cast<int>(number("difficulty"));
  options.listen = text("listen", "127.0.0.1:0");
  if (values_.contains("bootstrap")) options.bootstrap = {text("bootstrap")};
  if (const ChannelStrategy* strategy = ChannelStrategy::named(text("strategy")))
    options.strategy = *strategy;
  return options;
}

constexpr double sample_seconds = 0.25;

void RateMeter::count(std::size_t bytes) {
  if (rates_.empty()) start_ = Clock::now();
  rates_.resize(static_cast<std::size_t>(seconds_since(start_) / sample_seconds) + 1);
  rates_.back() += static_cast<double>(bytes) / sample_seconds;
}

double RateMeter::seconds() const {
  return rates_.empty() ? 0 : static_cast<double>(rates_.size() - 1) * sample_seconds;
}

void print(const Json& result) { std::cout << result << '\n' << std::flush; }

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values.at(values.size() / 2);
}

Task<> pause(Clock::duration duration) {
  asio::steady_timer timer(co_await asio::this_coro::executor, duration);
  co_await timer.async_wait(asio::use_awaitable);
}

void in_background(const asio::any_io_executor& executor, Task<> task) {
  asio::co_spawn(executor, std::move(task), [](const std::exception_ptr&) {});
}

void cap_socket_buffers() {
  const int cap = 212'992;
  for (int descriptor = 3; descriptor < 1024; ++descriptor) {
    int type = 0;
    socklen_t size = sizeof type;
    if (getsockopt(descriptor, SOL_SOCKET, SO_TYPE, &type, &size) != 0 || type != SOCK_DGRAM)
      continue;
    for (const int buffer : {SO_RCVBUF, SO_SNDBUF})
      setsockopt(descriptor, SOL_SOCKET, buffer, &cap, sizeof cap);
  }
}

}  // namespace warren::perf

int main(int count, char** words) try {
  using namespace warren::perf;  // NOLINT(google-build-using-namespace)
  const std::map<std::string, Task<> (*)(Settings)> coroutines = {
      {"serve", serve},
      {"sink", sink},
      {"bulk", bulk},
      {"echo", echo},
      {"connect", warren::perf::connect},
      {"lookups", lookups},
      {"crowd", crowd},
      {"flood-junk", flood_junk},
      {"flood-handshakes", flood_handshakes},
      {"flood-streams", flood_streams},
      {"idle-sessions", idle_sessions}};
  const std::map<std::string, void (*)(const Settings&)> plain = {
      {"tcp-serve", tcp_serve},
      {"tcp-echo", tcp_echo},
      {"tcp-sink", tcp_sink},
      {"tcp-bulk", tcp_bulk},
      {"flood-from-many", flood_from_many},
      {"slow-link", slow_link}};
  const std::string mode = count > 1 ? words[1] : "";
  if (!coroutines.contains(mode) && !plain.contains(mode))
    throw std::runtime_error("run this through ./dev bench");
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);

  const Settings settings(count, words);
  if (plain.contains(mode)) {
    plain.at(mode)(settings);
    return 0;
  }
  asio::io_context io(1);
  asio::co_spawn(io, coroutines.at(mode)(settings), [&io](const std::exception_ptr& error) {
    io.stop();
    if (error) std::rethrow_exception(error);
  });
  io.run();
} catch (const std::exception& error) {
  std::cerr << "warren-perf: " << error.what() << '\n';
  return 1;
}
