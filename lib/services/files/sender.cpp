#include <asio/error.hpp>

#include "lib/services/files/sending.hpp"

namespace warren {
namespace detail {
namespace {

// Once for damaged partial files, and once for files that only seemed to be there.
constexpr int max_starts_over = 2;

/// Adds some more of the tree to the totals. False once it has ended.
bool count_some(SourceTree& tree, wire::FilesHello& totals) {
  const SourceTree::Batch batch = tree.next_batch(max_batch_entries);
  for (const wire::FileEntry& entry : batch.list.entries()) {
    totals.set_total_files(totals.total_files() + (entry.folder() ? 0 : 1));
    totals.set_total_bytes(totals.total_bytes() + entry.size());
    totals.set_total_holes(totals.total_holes() + entry.holes());
  }
  return !batch.last;
}

Task<wire::FilesHello> count_totals(Node& node, const Selection& selection) {
  const auto totals = std::make_shared<wire::FilesHello>();
  const auto find_roots = [selection] { return std::make_shared<SourceTree>(selection); };
  const std::shared_ptr<SourceTree> tree = co_await offload(node, find_roots);
  const auto count = [totals, tree] { return count_some(*tree, *totals); };
  for (bool more = true; more;) more = co_await offload(node, count);
  co_return *totals;
}

Task<files::Transfer> send_files(Node node, NodeId peer, Selection selection,
                                 files::Progress progress) {
  const wire::FilesHello totals = co_await count_totals(node, selection);
  std::uint64_t furthest = 0;
  std::error_code interruption;
  for (int starts_over = 0;;) {
    std::shared_ptr<Sending> sending;
    try {
      Stream stream = co_await node.connect(peer, files_service);
      sending = std::make_shared<Sending>(node.borrow(), std::move(stream), totals, selection);
      co_await sending->run(progress);
      co_return sending->transfer();
    } catch (const Sending::StartOver&) {
      // What was read of a stream is gone.
      if (++starts_over > max_starts_over || selection.stream)
        throw std::system_error(Error::transfer_failed, "the data arrives damaged");
    } catch (const std::system_error& error) {
      if (!sending && interruption && !is_aborted(error)) throw std::system_error(interruption);
      // The receiver may have been restarted. Another try is made as long as tries get further.
      if (!sending || error.code() != asio::error::timed_out || selection.stream ||
          sending->transfer().bytes <= furthest)
        throw;
      furthest = sending->transfer().bytes;
      interruption = error.code();
    }
  }
}

Task<> keep_transfer(Task<files::Transfer> sending, std::shared_ptr<files::Transfer> result) {
  *result = co_await std::move(sending);
}

Task<files::Transfer> run_until_closing(Node node, Task<files::Transfer> sending) {
  const auto result = std::make_shared<files::Transfer>();
  co_await node.run(keep_transfer(std::move(sending), result));
  co_return std::move(*result);
}

Task<files::Transfer> send_selection(Node& node, const NodeId& peer, Selection selection,
                                     files::Progress progress) {
  return run_until_closing(
      node.borrow(), send_files(node.borrow(), peer, std::move(selection), std::move(progress)));
}

}  // namespace
}  // namespace detail

files::Incomplete::Incomplete(const std::string& what, Transfer transfer)
    : std::system_error(Error::transfer_failed, what),
      transfer_(std::make_shared<const Transfer>(std::move(transfer))) {}

asio::awaitable<files::Transfer> files::send(Node& node, const NodeId& peer,
                                             std::vector<std::filesystem::path> paths,
                                             Progress progress) {
  return send(node, peer, std::move(paths), {}, std::move(progress));
}

asio::awaitable<files::Transfer> files::send(Node& node, const NodeId& peer,
                                             std::vector<std::filesystem::path> paths,
                                             const SendOptions& options, Progress progress) {
  return detail::send_selection(node, peer, {std::move(paths), options}, std::move(progress));
}

asio::awaitable<files::Transfer> files::send_stream(Node& node, const NodeId& peer,
                                                    std::string name, Source source,
                                                    Progress progress) {
  if (!source) throw std::system_error(make_error_code(std::errc::invalid_argument), "no source");
  // Every copy reads from the one that was given, which may have state.
  const auto read = [one = std::make_shared<Source>(std::move(source))](
                        std::span<std::uint8_t> room) { return (*one)(room); };
  return detail::send_selection(node, peer, {{}, {.name = std::move(name)}, read},
                                std::move(progress));
}

}  // namespace warren
