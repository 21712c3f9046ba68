#include "support/testbed.hpp"

#include <sys/stat.h>

#include <fstream>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/redirect_error.hpp>

#include <warren/warren.hpp>

#include "lib/src/platform/folder.hpp"

namespace warren::test {
namespace {

constexpr std::size_t flow_chunk = 16 << 10;

Task<> echo_one(Stream stream) {
  std::string text = co_await read_to_end(stream);
  co_await write_all(stream, std::move(text));
}

}  // namespace

Job Job::start(const asio::any_io_executor& executor, Task<> task) {
  Job job;
  asio::co_spawn(
      executor, std::move(task),
      asio::bind_cancellation_slot(job.state_->cancellation.slot(),
                                   [state = job.state_](const std::exception_ptr& error) {
                                     state->ended = true;
                                     try {
                                       if (error) std::rethrow_exception(error);
                                     } catch (const std::system_error& cause) {
                                       state->error = cause.code();
                                       state->message = cause.what();
                                     }
                                   }));
  return job;
}

Testbed::Testbed(std::size_t router_count, std::uint64_t seed) : world(seed) {
  while (routers.size() < router_count) routers.push_back(&add(Site::open));
  world.run_for(5s);
}

Testbed::~Testbed() {
  for (const Job& job : jobs_) {
    if (!job.ended()) job.cancel();
  }
  world.run_for(0s);
  members_.clear();
  world.run_for(0s);
}

NodeOptions Testbed::options() const {
  NodeOptions result;
  result.network.difficulty = 2;
  for (std::size_t i = 0; i < std::min<std::size_t>(routers.size(), 2); ++i) {
    result.bootstrap.push_back(routers[i]->node.status().address);
  }
  return result;
}

Member& Testbed::add(const sim::HostOptions& where, const NodeOptions& node_options) {
  Member& added = add_unjoined(where, node_options);
  wait(added.node.join());
  return added;
}

Member& Testbed::add_unjoined(const sim::HostOptions& where, const NodeOptions& node_options) {
  const sim::Host host = world.add_host(where);
  return members_.emplace_back(Member{host, where.behind, host.make_node(node_options)});
}

Member& Testbed::member(const NodeId& id) { return *std::ranges::find(members_, id, &Member::id); }

Member& Testbed::relay_of(const Path& path) {
  for (Member* one : routers) {
    if (one->node.status().address == path.address) return *one;
  }
  throw std::logic_error("no router is at " + path.address);
}

std::vector<Item> Testbed::stored_items(ItemKind kind) const {
  std::vector<Item> items;
  for (const Member* one : routers) {
    for (const auto& [position, entry] :
         one->core().overlay_network().storage->record_store().entries()) {
      if (entry.item.kind() == kind) items.push_back(entry.item);
    }
  }
  return items;
}

void Testbed::kill(Member& victim) {
  const bool was_down = std::exchange(victim.host.link().down, true);
  victim.core().shut_down();
  world.run_for(0s);
  victim.host.link().down = was_down;
}

bool Testbed::run_until(const std::function<bool()>& done, Duration limit) {
  return fabric().run(done, fabric().now() + limit);
}

void Testbed::serve_echo(Member& server) { start(echo_all(server.node.listen("echo"))); }

Task<> Testbed::echo_all(Listener listener) {
  for (;;) {
    Stream stream = co_await listener.accept();
    start(echo_one(std::move(stream)));
  }
}

std::string Testbed::echo(Member& client, const NodeId& server, const std::string& text) {
  Stream stream = wait(client.node.connect(server, "echo"));
  write(stream, text);
  stream.shutdown_send();
  return wait(read_to_end(stream));
}

std::pair<Stream, Stream> Testbed::pair(Member& client, Member& server) {
  Listener listener = server.node.listen("pair");
  Stream outgoing = wait(client.node.connect(server.id(), "pair"));
  return {std::move(outgoing), wait(listener.accept())};
}

void Testbed::write(Stream& stream, std::string text) { wait(write_all(stream, std::move(text))); }

std::string Testbed::read(Stream& stream, std::size_t size) {
  return wait(read_exactly(stream, size));
}

Task<> write_all(Stream& stream, std::string text) {
  co_await asio::async_write(stream, asio::buffer(text), asio::use_awaitable);
}

Task<std::string> read_exactly(Stream& stream, std::size_t size) {
  std::string text(size, '\0');
  co_await asio::async_read(stream, asio::buffer(text), asio::use_awaitable);
  co_return text;
}

Task<std::string> read_to_end(Stream& stream) {
  std::string text;
  std::error_code error;
  co_await asio::async_read(stream, asio::dynamic_buffer(text),
                            asio::redirect_error(asio::use_awaitable, error));
  if (error != asio::error::eof) throw std::system_error(error);
  co_return text;
}

std::string noise(std::size_t size, std::uint64_t seed) {
  Bytes bytes(size);
  xor_stream(Key{}, seed, bytes);
  return field_of(bytes);
}

Flow::Flow(Testbed& bed, Member& sender, Member& receiver) : bed_(bed) {
  // A real link's rate bounds the number of events.
  sender.host.link().bits_per_second = receiver.host.link().bits_per_second = 4'000'000;
  streams_ = bed.pair(sender, receiver);
  writer_ = bed.start(write());
  reader_ = bed.start(read());
}

Flow::~Flow() {
  streams_.first.abort();
  streams_.second.abort();
  bed_.world.run_for(0s);
}

bool Flow::becomes_direct(Duration limit) {
  return bed_.run_until([this] { return direct(); }, limit);
}

Duration Flow::stall_from_now() {
  last_arrival_ = bed_.world.now();
  longest_gap_ = {};
  const std::uint64_t goal = read_ + (1 << 20);
  return bed_.run_until([&] { return read_ >= goal; }, 2min) ? longest_gap_ : Duration::max();
}

bool Flow::finish_intact() {
  stopping_ = true;
  return bed_.run_until([this] { return reader_.ended(); }, 5min) &&
         reader_.error() == asio::error::eof && !writer_.error() && intact_ && read_ == written_;
}

Task<> Flow::write() {
  for (; !stopping_; written_ += flow_chunk)
    co_await write_all(streams_.first, noise(flow_chunk, written_));
  streams_.first.shutdown_send();
}

Task<> Flow::read() {
  for (;; read_ += flow_chunk) {
    const std::string chunk = co_await read_exactly(streams_.second, flow_chunk);
    intact_ = intact_ && chunk == noise(flow_chunk, read_);
    longest_gap_ = std::max(longest_gap_, bed_.world.now() - last_arrival_);
    last_arrival_ = bed_.world.now();
  }
}

void make_pipe([[maybe_unused]] const std::filesystem::path& path) {
#ifndef _WIN32
  if (mkfifo(path.c_str(), 0600) != 0) throw std::system_error(errno, std::generic_category());
#endif
}

Scratch::Scratch() : root_(make_temporary_folder("warren-test-")) {}

Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(root_, ignored);
}

std::filesystem::path Scratch::write(const std::filesystem::path& name,
                                     std::string_view content) const {
  std::filesystem::create_directories((root_ / name).parent_path());
  std::ofstream(root_ / name, std::ios::binary) << content;
  return root_ / name;
}

std::string Scratch::read(const std::filesystem::path& name) const {
  std::ostringstream content;
  content << std::ifstream(root_ / name, std::ios::binary).rdbuf();
  return content.str();
}

}  // namespace warren::test
