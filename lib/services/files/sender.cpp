#include <asio/error.hpp>

#include "lib/services/files/sending.hpp"

namespace warren {
namespace detail {
namespace {

/// Adds some more of the tree to `totals`. False once it has ended.
bool count_some(SourceTree& tree, files::Transfer& totals) {
  for (std::size_t seen = 0; seen < max_batch_entries; ++seen) {
    const std::optional<SourceTree::Item> item = tree.next();
    if (!item) return false;
    totals.total_bytes += item->entry.size();
    if (!item->entry.folder()) ++totals.total_files;
  }
  return true;
}

Task<files::Transfer> count_totals(Node& node, std::vector<std::filesystem::path> paths) {
  const auto totals = std::make_shared<files::Transfer>();
  const auto find_roots = [paths] { return std::make_shared<SourceTree>(paths); };
  const std::shared_ptr<SourceTree> tree = co_await offload(node, find_roots);
  const auto count = [totals, tree] { return count_some(*tree, *totals); };
  for (bool more = true; more;) more = co_await offload(node, count);
  co_return *totals;
}

Task<files::Transfer> send_files(Node node, NodeId peer, std::vector<std::filesystem::path> paths,
                                 files::Progress progress) {
  files::Transfer totals = co_await count_totals(node, paths);
  totals.peer = peer;
  std::uint64_t furthest = 0;
  std::error_code interruption;
  for (bool started_over = false;;) {
    std::shared_ptr<Sending> sending;
    try {
      Stream stream = co_await node.connect(peer, files_service);
      sending = std::make_shared<Sending>(node.borrow(), std::move(stream), totals, paths);
      co_await sending->run(progress);
      co_return sending->transfer();
    } catch (const Sending::StartOver&) {
      if (std::exchange(started_over, true))
        throw std::system_error(Error::transfer_failed, "the data arrives damaged");
    } catch (const std::system_error& error) {
      if (!sending && interruption && !is_aborted(error)) throw std::system_error(interruption);
      // The receiver may have been restarted. Another try is made as long as tries get further.
      if (!sending || error.code() != asio::error::timed_out ||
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

}  // namespace
}  // namespace detail

asio::awaitable<files::Transfer> files::send(Node& node, const NodeId& peer,
                                             std::vector<std::filesystem::path> paths,
                                             Progress progress) {
  return detail::run_until_closing(
      node.borrow(),
      detail::send_files(node.borrow(), peer, std::move(paths), std::move(progress)));
}

}  // namespace warren
