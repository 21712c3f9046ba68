#pragma once

#include <map>

#include <nlohmann/json.hpp>

#include <warren/warren.hpp>

// The measuring ends of the scripts in bench/. Each mode prints its results as lines of JSON.
namespace warren::perf {

using namespace std::chrono_literals;
using Json = nlohmann::json;
using Clock = std::chrono::steady_clock;
template <class T = void>
using Task = asio::awaitable<T>;

/// The command line's `name=value` words.
class Settings {
 public:
  Settings(int count, char** words);

  std::string text(const std::string& name, const std::string& otherwise = {}) const;
  double number(const std::string& name, double otherwise = 0) const;
  /// From `bootstrap`, `listen` and `strategy`.
  NodeOptions node_options() const;

 private:
  std::map<std::string, std::string> values_;
};

/// A receiver's rate in each quarter of a second, from its first byte.
class RateMeter {
 public:
  void count(std::size_t bytes);
  /// How long it has counted for, in whole samples.
  double seconds() const;
  const std::vector<double>& rates() const { return rates_; }

 private:
  Clock::time_point start_;
  std::vector<double> rates_;
};

constexpr std::size_t bulk_chunk = 256 << 10;

void print(const Json& result);
double seconds_since(Clock::time_point start);
double median(std::vector<double> values);
Task<> pause(Clock::duration duration);
/// Starts a coroutine that lasts as long as the process. A lost peer ends it quietly.
void in_background(const asio::any_io_executor& executor, Task<> task);
/// Gives every UDP socket of the process the buffers that Linux's default cap would.
void cap_socket_buffers();

Task<> serve(Settings settings);
Task<> sink(Settings settings);
Task<> bulk(Settings settings);
Task<> echo(Settings settings);
Task<> connect(Settings settings);

Task<> lookups(Settings settings);
Task<> crowd(Settings settings);
Task<> idle_sessions(Settings settings);

Task<> flood_junk(Settings settings);
Task<> flood_handshakes(Settings settings);
Task<> flood_streams(Settings settings);
void flood_from_many(const Settings& settings);

void tcp_serve(const Settings& settings);
void tcp_echo(const Settings& settings);
void tcp_sink(const Settings& settings);
void tcp_bulk(const Settings& settings);
void slow_link(const Settings& settings);

}  // namespace warren::perf
