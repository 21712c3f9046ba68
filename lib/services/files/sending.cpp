#include "lib/services/files/sending.hpp"

#include <numeric>

#include <asio/error.hpp>

#include "lib/services/files/compression.hpp"
#include "lib/services/files/offer.hpp"

namespace warren::detail {
namespace {

// No content can go before the first answer, so the first batch fits a new session's window.
constexpr int first_batch_entries = 128;
// For the receiver to read why the sender gives up.
constexpr auto farewell_timeout = 20s;

void take_answer(SourceTree::Batch& batch, wire::FilesReply reply, FilesVersion version) {
  const int count = batch.list.entries_size();
  if (version == FilesVersion::v1) {
    reply.clear_signatures();
    reply.clear_needs();
    reply.mutable_needs()->Resize(count, wire::FilesReply::CONTENT);
  }
  const auto fits = [](std::uint64_t offset, const wire::FileEntry& entry) {
    return offset <= listed_size(entry);
  };
  if (!std::ranges::equal(reply.offsets(), batch.list.entries(), fits) ||
      reply.needs_size() != count || reply.signatures_size() > count ||
      !std::ranges::all_of(reply.signatures(), ChunkFinder::is_valid) ||
      !std::ranges::is_sorted(reply.signatures(), {}, &wire::FileSignature::entry))
    throw_files_violation("a reply does not fit its batch");
  batch.answer = std::move(reply);
}

}  // namespace

Sending::Sending(Node node, Stream stream, wire::FilesHello hello, Selection selection)
    : Pipeline(std::move(node), std::move(stream)),
      selection_(std::move(selection)),
      hello_(std::move(hello)) {
  hello_.set_version(static_cast<std::uint32_t>(FilesVersion::v2));
  take_totals(hello_);
}

Task<> Sending::run(const files::Progress& progress) {
  const OnExit end([this] { finished_ ? frames().stream().close() : frames().stream().abort(); });
  TaskScope stages = node().task_scope();
  start(stages, list_batches());
  start(stages, read_replies());
  start(stages, read_content());
  start(stages, write_frames());
  start(stages, limit_farewell());
  while (!finished_ && !failed()) {
    co_await changed();
    report(progress);
  }
  if (own_error_) std::rethrow_exception(own_error_);
  if (!finished_) throw_if_failed();
  if (!failures().empty()) throw files::Incomplete(failures(), transfer());
}

Task<> Sending::list_batches() {
  std::shared_ptr<SourceTree> tree;
  try {
    const auto find_roots = [selection = selection_] {
      return std::make_shared<SourceTree>(selection);
    };
    tree = co_await offload(node(), find_roots);
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    own_error_ = std::current_exception();
    hello_.set_failure("cannot list its files: " + error.code().message());
    co_return;
  }
  hello_.set_name(field_of(tree->name()));
  list_roots(hello_, tree->roots());
  for (int most = first_batch_entries;;) {
    // Release 0.1 would take a link for an empty file, and only its answer gives it away.
    const bool first = most == first_batch_entries;
    const auto list = [tree, most, first] {
      return std::make_shared<SourceTree::Batch>(tree->next_batch(most, !first));
    };
    const Batch batch = co_await offload(node(), list);
    while (!first && !version_) co_await changed();
    if (version_ == FilesVersion::v1) leave_out_links(*batch);
    count({.notices = std::move(batch->notices)});
    if (batch->sources.empty() && !batch->last) {
      while (!first && !unsent_notices().empty()) co_await changed();
      continue;
    }
    listed_ = batch;
    if (batch->last) co_return;
    while (listed_) co_await changed();
    most = std::min(4 * most, max_batch_entries);
  }
}

void Sending::leave_out_links(SourceTree::Batch& batch) {
  wire::FileBatch list;
  std::vector<std::filesystem::path> sources;
  for (int i = 0; i < batch.list.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.list.entries(i);
    if (is_link(entry)) {
      batch.notices.push_back(make_notice(wire::FileNotice::UNSUPPORTED, entry.path(),
                                          "is a link, and the receiver's release takes none"));
    } else {
      *list.add_entries() = entry;
      sources.push_back(std::move(batch.sources[i]));
    }
  }
  batch.list = std::move(list);
  batch.sources = std::move(sources);
}

Task<> Sending::read_replies() {
  for (;;) {
    wire::FilesReply reply = co_await read_reply();
    if (!reply.notices().empty()) {
      take_peers_notices(reply.notices());
      continue;
    }
    if (unanswered_.empty()) throw_files_violation("a reply answers no batch");
    if (!version_) version_ = agree_on_version(reply.version());
    const Batch batch = unanswered_.front();
    unanswered_.pop_front();
    if (batch->last && reply.has_totals()) {
      counts().files = reply.totals().files();
      counts().bytes = reply.totals().bytes();
      counts().reused_bytes = std::min(reply.totals().reused_bytes(), counts().bytes);
    }
    take_answer(*batch, std::move(reply), *version_);
    if (batch->last) break;
    unread_.push_back(batch);
    notify();
    if (version_ == FilesVersion::v1) co_await read_reply();
  }
  finished_ = true;
  count_end();
}

Task<wire::FilesReply> Sending::read_reply() {
  wire::FilesReply reply;
  co_await frames().read_frame(reply);
  expand_frame(reply);
  if (reply.start_over()) throw StartOver{};
  if (reply.error() == 0) co_return reply;
  const bool refused = reply.error() == static_cast<std::uint32_t>(Error::refused);
  if (selection_.stream && !refused && reply.version() == 0) {
    throw std::system_error(Error::transfer_failed,
                            "the receiver's release takes no stream of unknown size; send a file");
  }
  throw std::system_error(refused ? Error::refused : Error::transfer_failed,
                          "the receiver says: " + peers_words(reply.message()));
}

Task<> Sending::read_content() {
  while (!version_) co_await changed();
  const auto reader = std::make_shared<ContentReader>(*version_, selection_.stream);
  for (;;) {
    while (ready_ || unread_.empty()) co_await changed();
    const Batch batch = unread_.front();
    const BlockPlanner::Plan plan = planner_.plan(node().now(), version_ != FilesVersion::v1);
    Outgoing next{pool_.take(), {}};
    const auto read = [reader, batch, block = next.block, most = plan.size] {
      return reader->read(*batch, *block, most);
    };
    next.advance = co_await offload(node(), read);
    if (plan.level > 0 && next.block->size() > 0) co_await compress(next.block, plan.level);
    if (next.block->header().ends_batch()) unread_.pop_front();
    ready_ = std::move(next);
    notify();
  }
}

Task<> Sending::compress(std::shared_ptr<Block> block, int level) {
  const std::function<void()> work = [block, level] { block->compress(level); };
  const std::chrono::nanoseconds begun = node().now();
  co_await node().offload(work);
  planner_.on_compressed(block->size(), block->payload().size(), node().now() - begun);
}

Task<> Sending::write_frames() {
  while (!listed_ && !own_error_) co_await changed();
  try {
    co_await frames().write_frame(hello_);
    while (!own_error_) {
      if (version_ && !unsent_notices().empty()) {
        co_await write_notices();
      } else if (should_announce()) {
        co_await announce();
      } else if (ready_) {
        co_await write_block();
      } else {
        co_await changed();
      }
    }
    frames().stream().shutdown_send();
  } catch (const std::system_error& error) {
    // A receiver that stops reading has said why.
    if (error.code() != asio::error::broken_pipe) throw;
  }
}

bool Sending::should_announce() {
  if (!listed_) return false;
  if (open_.empty()) return true;
  // The empty batch is the sender's word that all went well.
  if (version_ != FilesVersion::v2 || listed_->last || open_.size() == max_open_batches)
    return false;
  const bool waits_for_answer = unread_.empty() && !ready_;
  // An answer takes a round trip and a look at the disk, in which a young session's rate doubles.
  const double needed = planner_.content_in(4 * (transfer().path.rtt + block_duration));
  return waits_for_answer || std::accumulate(open_.begin() + 1, open_.end(), 0.0) < needed;
}

Task<> Sending::announce() {
  const Batch batch = std::exchange(listed_, nullptr);
  open_.push_back(static_cast<double>(batch->bytes));
  unanswered_.push_back(batch);
  notify();
  const std::chrono::nanoseconds begun = node().now();
  wire::FilesFrame frame;
  *frame.mutable_batch() = batch->list;
  if (version_ == FilesVersion::v2) {
    compress_frame(frame);
    co_await frames().write_frame(frame);
  } else {
    co_await frames().write_frame(frame.batch());
  }
  planner_.on_written(frame.ByteSizeLong(), node().now() - begun);
}

Task<> Sending::write_notices() {
  wire::FilesFrame frame;
  fill_with_notices(*frame.mutable_notices()->mutable_list(), unsent_notices());
  notify();
  if (version_ == FilesVersion::v1) co_return;
  compress_frame(frame);
  co_await frames().write_frame(frame);
}

Task<> Sending::write_block() {
  Outgoing next = std::move(*ready_);
  ready_.reset();
  notify();
  const std::chrono::nanoseconds begun = node().now();
  const wire::ContentBlock& header = next.block->header();
  if (version_ != FilesVersion::v1 && (!header.pieces().empty() || header.ends_batch())) {
    wire::FilesFrame frame;
    *frame.mutable_block() = header;
    compress_frame(frame);
    co_await frames().write_frame(frame);
  }
  co_await frames().write(next.block->payload());
  planner_.on_written(next.block->payload().size(), node().now() - begun);
  if (header.ends_batch()) open_.pop_front();
  pool_.give_back(std::move(next.block));
  count(std::move(next.advance));
}

/// The receiver closes the stream once it has read the sender's words, and that ends `run`.
Task<> Sending::limit_farewell() {
  while (!own_error_) co_await changed();
  co_await node().sleep(farewell_timeout);
  fail(own_error_);
}

}  // namespace warren::detail
