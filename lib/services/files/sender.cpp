#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/services/files/offer.hpp"
#include "lib/services/files/source_tree.hpp"

namespace warren {
namespace detail {
namespace {

struct StartOver {};

/// One try at a transfer, over one stream.
class Sending {
 public:
  Sending(Node& node, Stream stream, files::Transfer totals, const files::Progress& progress)
      : node_(node),
        frames_(std::move(stream), max_frame_size),
        transfer_(std::move(totals)),
        progress_(progress) {}
  Sending(const Sending&) = delete;
  Sending& operator=(const Sending&) = delete;
  ~Sending() {
    if (!finished_) frames_.stream().abort();
  }

  const files::Transfer& transfer() const { return transfer_; }

  Task<> run(SourceTree tree) {
    try {
      co_await send_all(tree);
      finished_ = true;
      co_return;
    } catch (const std::system_error& error) {
      if (error.code() != asio::error::broken_pipe) throw;
    }
    // The receiver stopped reading, and has said why.
    for (;;) co_await read_reply();
  }

 private:
  Task<> send_all(SourceTree& tree) {
    wire::FilesHello hello;
    hello.set_name(field_of(tree.name()));
    hello.set_total_bytes(transfer_.total_bytes);
    hello.set_total_files(transfer_.total_files);
    list_roots(hello, tree.roots());
    co_await frames_.write_frame(hello);
    for (bool first = true;; first = false) {
      wire::FileBatch batch;
      const std::vector<std::filesystem::path> sources = fill(batch, tree);
      // This batch is on its way while the receiver stores the one before.
      co_await frames_.write_frame(batch);
      if (!first) co_await read_reply();
      const wire::FilesReply wanted = co_await read_reply();
      if (wanted.offsets_size() != batch.entries_size())
        throw std::system_error(Error::protocol_violation);
      if (sources.empty()) break;
      for (int i = 0; i < batch.entries_size(); ++i) {
        if (!batch.entries(i).folder())
          co_await send_file(sources[i], batch.entries(i), wanted.offsets(i));
      }
    }
    transfer_.skipped = tree.skipped();
    report();
  }

  static std::vector<std::filesystem::path> fill(wire::FileBatch& batch, SourceTree& tree) {
    std::vector<std::filesystem::path> sources;
    std::uint64_t data = 0;
    std::size_t names = 0;
    while (sources.size() < max_batch_entries && data < batch_data_bytes &&
           names < max_frame_size / 2) {
      std::optional<SourceTree::Item> item = tree.next();
      if (!item) break;
      data += item->entry.size();
      names += item->entry.path().size();
      *batch.add_entries() = std::move(item->entry);
      sources.push_back(std::move(item->source));
    }
    return sources;
  }

  Task<> send_file(const std::filesystem::path& source, const wire::FileEntry& entry,
                   std::uint64_t offset) {
    if (offset > entry.size()) throw std::system_error(Error::protocol_violation);
    const File file = File::open_without_waiting(source);
    transfer_.name = printable(entry.path());
    if (offset > 0) co_await hash_prefix(node_, file, offset, hash_);
    transfer_.bytes += offset;
    transfer_.reused_bytes += offset;
    bool intact = true;
    while (offset < entry.size() && intact) {
      const ByteSpan chunk =
          frames_.append(std::min<std::uint64_t>(entry.size() - offset, file_chunk_size));
      intact = file.read(chunk, offset) == chunk.size();
      hash_.update(chunk);
      offset += chunk.size();
      transfer_.bytes += chunk.size();
      if (intact && frames_.full()) co_await flush();
    }
    if (!intact || !matches(entry, file)) {
      throw std::system_error(Error::transfer_failed,
                              printable(source.string()) + " changed while it was being sent");
    }
    std::ranges::copy(hash_.finish(), frames_.append(sizeof(Key)).begin());
    ++transfer_.files;
  }

  Task<> flush() {
    co_await frames_.flush();
    report();
  }

  Task<wire::FilesReply> read_reply() {
    wire::FilesReply reply;
    co_await frames_.read_frame(reply);
    if (reply.start_over()) throw StartOver{};
    if (reply.error() == 0) co_return reply;
    const bool refused = reply.error() == static_cast<std::uint32_t>(Error::refused);
    throw std::system_error(refused ? Error::refused : Error::transfer_failed,
                            "the receiver says: " + printable(reply.message().substr(0, 1024)));
  }

  void report() {
    transfer_.path = frames_.stream().path();
    if (progress_) progress_(transfer_);
  }

  Node& node_;
  FrameStream frames_;
  files::Transfer transfer_;
  const files::Progress& progress_;
  Sha256 hash_;
  bool finished_ = false;
};

Task<files::Transfer> count_totals(Node& node, std::vector<std::filesystem::path> paths) {
  files::Transfer totals;
  SourceTree tree(paths);
  for (std::size_t seen = 1; const auto item = tree.next(); ++seen) {
    totals.total_bytes += item->entry.size();
    if (!item->entry.folder()) ++totals.total_files;
    if (seen % 256 == 0) co_await node.sleep(0s);
  }
  co_return totals;
}

Task<files::Transfer> send_files(Node node, NodeId peer, std::vector<std::filesystem::path> paths,
                                 files::Progress progress) {
  files::Transfer totals = co_await count_totals(node, paths);
  totals.peer = peer;
  std::uint64_t furthest = 0;
  std::error_code interruption;
  for (bool started_over = false;;) {
    std::optional<Sending> sending;
    try {
      Stream stream = co_await node.connect(peer, files_service);
      sending.emplace(node, std::move(stream), totals, progress);
      co_await sending->run(SourceTree(paths));
      co_return sending->transfer();
    } catch (const StartOver&) {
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
