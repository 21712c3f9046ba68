// `warren demo`.
#include "commands.hpp"
#include "crypto/src/text.hpp"
#include "lib/sim/src/firewall.hpp"
#include "lib/src/platform/folder.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::cli {
namespace {

namespace fs = std::filesystem;

constexpr int demo_routers = 5;

fs::path make_sample(const fs::path& folder) {
  fs::path path = folder / "sample.bin";
  const detail::File file = detail::File::create_private(path);
  detail::Bytes bytes(32'000'000);
  detail::Random(detail::Key{}).fill(bytes);
  file.write(bytes, 0);
  return path;
}

bool same_contents(const fs::path& a, const fs::path& b) {
  const detail::File first = detail::File::open(a);
  const detail::File second = detail::File::open(b);
  detail::Bytes ours(1 << 20);
  detail::Bytes theirs(ours.size());
  for (std::uint64_t offset = 0;; offset += ours.size()) {
    const std::size_t size = first.read(ours, offset);
    if (second.read(theirs, offset) != size || ours != theirs) return false;
    if (size < ours.size()) return true;
  }
}

asio::awaitable<void> demo_transfer(Output& output, NodeOptions options, Node& bob, fs::path file,
                                    fs::path folder) {
  const bool punched = options.strategy == ChannelStrategy::direct_only();
  const files::Receiver receiver(bob, folder, [&options](const NodeId& from) {
    return options.identity && from == options.identity->id();
  });
  Node alice = detail::make_firewalled_node(bob.get_executor(), options);
  co_await alice.join();
  if (!alice.status().address.empty()) throw Failure("the demo's firewall let a dial-back through");

  const Clock::time_point start = Clock::now();
  co_await alice.ping(bob.id());
  const double connect_ms = 1000 * seconds_since(start);
  const std::vector<fs::path> paths(1, file);
  const files::Progress progress = std::bind_front(&Output::progress, &output);
  const Clock::time_point sending = Clock::now();
  const files::Transfer transfer = co_await files::send(alice, bob.id(), paths, progress);
  const double seconds = seconds_since(sending);
  co_await alice.close();

  if ((transfer.path.kind == Path::Kind::direct) != punched)
    throw Failure("the file took the wrong path");
  if (!same_contents(file, folder / file.filename()))
    throw Failure("the copy differs from the original");
  fs::remove_all(folder);
  const auto bytes = static_cast<double>(transfer.bytes);
  output.result("\nAlice found Bob by his ID, and " +
                    (punched ? "they punched through both firewalls"
                             : "his home at " + transfer.path.address + " relayed") +
                    " (" + fixed(connect_ms, 0) + " ms).\n  Sent " + transfer.name + ", " +
                    size_text(bytes) + ", " + path_name(transfer.path) + " at " +
                    size_text(bytes / seconds) + "/s. Verified: every byte is the same.",
                Json::object({{"event", "sent"},
                              {"path", path_name(transfer.path)},
                              {"bytes", transfer.bytes},
                              {"elapsed_ms", 1000 * seconds},
                              {"verified", true}}));
}

}  // namespace

asio::awaitable<void> run_demo(Invocation& invocation) {
  const auto executor = co_await asio::this_coro::executor;
  Output& output = invocation.output;
  const std::vector<std::string>& given = invocation.arguments.paths;
  if (!given.empty() && !fs::is_regular_file(detail::utf8_path(given.front())))
    throw Failure(detail::printable(given.front()) + " is not a file");
  const fs::path scratch = detail::make_temporary_folder("warren-demo-");
  const detail::OnExit cleanup([&scratch] {
    std::error_code ignored;
    fs::remove_all(scratch, ignored);
  });
  const fs::path file = given.empty() ? make_sample(scratch) : detail::utf8_path(given.front());

  NodeOptions options;
  options.network.name = "demo";
  options.network.difficulty = 8;
  options.listen = "127.0.0.1:0";
  std::vector<Node> routers;
  for (int i = 0; i < demo_routers; ++i) {
    co_await routers.emplace_back(executor, options).join();
    options.bootstrap.assign(1, routers.front().status().address);
  }
  output.result(
      "Started an overlay of " + count_text(routers.size(), "reachable node") + " on loopback.",
      {});

  Node bob = detail::make_firewalled_node(executor, options);
  co_await bob.join();
  options.identity = Identity::generate(options.network);
  output.result("Two more are behind firewalls that let in only answers:\n  Alice " +
                    options.identity->id().to_string() + "\n  Bob   " + bob.id().to_string() +
                    ", registered at " + count_text(bob.status().homes.size(), "home"),
                {});

  options.strategy = ChannelStrategy::direct_only();
  co_await demo_transfer(output, options, bob, file, scratch / "punched");
  options.strategy = ChannelStrategy::relay_only();
  co_await demo_transfer(output, options, bob, file, scratch / "relayed");
  output.result(
      "\nBoth transfers were encrypted from end to end, and the relay could read nothing.", {});
  co_await bob.close();
  for (Node& router : routers) co_await router.close();
}

}  // namespace warren::cli
