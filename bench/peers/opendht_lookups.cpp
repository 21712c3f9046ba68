// What `warren-perf lookups` measures, for OpenDHT: 200 nodes of one process on loopback.
#include <malloc.h>
#include <opendht.h>

#include <algorithm>
#include <future>
#include <iostream>
#include <random>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

double heap_bytes() {
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

/// Until the first value, as Warren's is timed until the first candidate. Negative if there is
/// none.
double time_get(dht::DhtRunner& asker, const dht::InfoHash& key) {
  const Clock::time_point start = Clock::now();
  double seconds = -1;
  std::promise<void> done;
  asker.get(
      key,
      [&](const std::vector<std::shared_ptr<dht::Value>>&) {
        if (seconds < 0) seconds = std::chrono::duration<double>(Clock::now() - start).count();
        return false;
      },
      [&done](bool) { done.set_value(); });
  done.get_future().wait();
  return seconds;
}

}  // namespace

int main() try {
  const double heap_before = heap_bytes();
  std::vector<dht::DhtRunner> nodes(200);
  for (dht::DhtRunner& node : nodes) {
    dht::DhtRunner::Config config;
    config.bind4 = dht::SockAddr::resolve("127.0.0.1", "0").at(0);
    // All nodes share one address, which its default limits would take for a flood.
    config.dht_config.node_config.max_req_per_sec =
        config.dht_config.node_config.max_peer_req_per_sec = -1;
    node.run(config, {});
    if (&node != nodes.data()) node.bootstrap(nodes[0].getBound(AF_INET));
    std::this_thread::sleep_for(20ms);
  }
  std::this_thread::sleep_for(10s);
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): every run asks the same.
  std::vector<double> times;
  for (int i = 0; i < 300; ++i) {
    const dht::InfoHash key = dht::InfoHash::get(std::to_string(i));
    std::promise<void> stored;
    nodes[random() % nodes.size()].put(key, dht::Value("x"),
                                       [&stored](bool) { stored.set_value(); });
    stored.get_future().wait();
    if (const double seconds = time_get(nodes[random() % nodes.size()], key); seconds >= 0)
      times.push_back(seconds);
  }
  std::ranges::sort(times);
  std::cout << "{\"seconds\": " << times.at(times.size() / 2) << ", \"found\": " << times.size()
            << ", \"heap\": " << (heap_bytes() - heap_before) / 200 << "}\n";
  for (dht::DhtRunner& node : nodes) node.join();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
