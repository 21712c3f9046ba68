#include "lib/services/files/sending.hpp"

#include <numeric>

#include <asio/error.hpp>

#include "lib/services/files/offer.hpp"

namespace warren::detail {
namespace {

// No content can go before the first answer, so the first batch fits a new session's window.
constexpr std::size_t first_batch_entries = 128;
// For the receiver to read why the sender gives up, behind the content that is on its way.
constexpr auto farewell_timeout = 20s;

void take_offsets(SourceTree::Batch& batch, const wire::FilesReply& reply) {
  const auto fits = [](std::uint64_t offset, const wire::FileEntry& entry) {
    return offset <= entry.size();
  };
  if (!std::ranges::equal(reply.offsets(), batch.list.entries(), fits))
    throw std::system_error(Error::protocol_violation, "a reply does not fit its batch");
  batch.offsets.assign(reply.offsets().begin(), reply.offsets().end());
}

}  // namespace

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
}

Task<> Sending::list_batches() {
  try {
    const auto find_roots = [paths = paths_] { return std::make_shared<SourceTree>(paths); };
    const std::shared_ptr<SourceTree> tree = co_await offload(node(), find_roots);
    hello_.set_name(field_of(tree->name()));
    list_roots(hello_, tree->roots());
    for (std::size_t most = first_batch_entries;; most = std::min(4 * most, max_batch_entries)) {
      const auto list = [tree, most] {
        return std::make_shared<SourceTree::Batch>(tree->next_batch(most));
      };
      listed_ = co_await offload(node(), list);
      counts().skipped = tree->skipped();
      if (listed_->sources.empty()) break;
      notify();
      while (listed_) co_await changed();
    }
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    give_up("cannot list its files: " + error.code().message());
  }
}

Task<> Sending::read_replies() {
  for (;;) {
    const wire::FilesReply reply = co_await read_reply();
    if (unanswered_.empty())
      throw std::system_error(Error::protocol_violation, "a reply answers no batch");
    if (!version_) version_ = agree_on_version(reply.version());
    const Batch batch = unanswered_.front();
    unanswered_.pop_front();
    take_offsets(*batch, reply);
    if (batch->sources.empty()) break;
    unread_.push_back(batch);
    notify();
    if (version_ == FilesVersion::v1) co_await read_reply();
  }
  finished_ = true;
  count({});
}

Task<wire::FilesReply> Sending::read_reply() {
  wire::FilesReply reply;
  co_await frames().read_frame(reply);
  if (reply.start_over()) throw StartOver{};
  if (reply.error() == 0) co_return reply;
  const bool refused = reply.error() == static_cast<std::uint32_t>(Error::refused);
  throw std::system_error(refused ? Error::refused : Error::transfer_failed,
                          "the receiver says: " + peers_words(reply.message()));
}

Task<> Sending::read_content() {
  while (!version_) co_await changed();
  const auto reader = std::make_shared<ContentReader>(*version_);
  for (;;) {
    while (ready_ || unread_.empty()) co_await changed();
    if (own_error_) co_return;
    const Batch batch = unread_.front();
    const BlockPlanner::Plan plan = planner_.plan(node().now(), version_ != FilesVersion::v1);
    Outgoing next{pool_.take(), {}};
    const auto read = [reader, batch, block = next.block, most = plan.size] {
      return reader->read(*batch, *block, most);
    };
    try {
      next.advance = co_await offload(node(), read);
    } catch (const std::system_error& error) {
      if (is_aborted(error)) throw;
      give_up(reader->explain(*batch, error));
      co_return;
    }
    if (plan.level > 0 && next.block->size() > 0) co_await compress(next.block, plan.level);
    if (next.advance.ends_batch) unread_.pop_front();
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
  hello_.set_version(static_cast<std::uint32_t>(FilesVersion::v2));
  hello_.set_total_bytes(transfer().total_bytes);
  hello_.set_total_files(transfer().total_files);
  while (!listed_ && !own_error_) co_await changed();
  if (own_error_) {
    hello_.set_failure(farewell_);
    co_await frames().write_frame(hello_);
    frames().stream().shutdown_send();
    co_return;
  }
  try {
    co_await frames().write_frame(hello_);
    // Only the first answer tells whether the receiver takes words.
    while (!own_error_ || !version_) {
      if (should_announce()) {
        co_await announce();
      } else if (ready_) {
        co_await write_block();
      } else {
        co_await changed();
      }
    }
  } catch (const std::system_error& error) {
    // A receiver that stops reading has said why.
    if (error.code() == asio::error::broken_pipe) co_return;
    throw;
  }
  if (version_ == FilesVersion::v1) std::rethrow_exception(own_error_);
  wire::FilesFrame frame;
  frame.set_failure(farewell_);
  co_await frames().write_frame(frame);
}

bool Sending::should_announce() {
  if (!listed_) return false;
  if (open_.empty()) return true;
  // The empty batch is the sender's word that all went well.
  if (version_ != FilesVersion::v2 || listed_->sources.empty() || open_.size() == max_open_batches)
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
    co_await frames().write_frame(frame);
  } else {
    co_await frames().write_frame(frame.batch());
  }
  planner_.on_written(frame.ByteSizeLong(), node().now() - begun);
}

Task<> Sending::write_block() {
  Outgoing next = std::move(*ready_);
  ready_.reset();
  notify();
  const std::chrono::nanoseconds begun = node().now();
  if (version_ != FilesVersion::v1 && next.block->size() > 0) {
    wire::FilesFrame frame;
    *frame.mutable_block() = next.block->header();
    co_await frames().write_frame(frame);
  }
  co_await frames().write(next.block->payload());
  planner_.on_written(next.block->payload().size(), node().now() - begun);
  pool_.give_back(std::move(next.block));
  if (next.advance.ends_batch) open_.pop_front();
  count(next.advance);
}

void Sending::give_up(const std::string& words) {
  if (own_error_) return;
  own_error_ = std::current_exception();
  farewell_ = words;
}

/// The receiver closes the stream once it has read the sender's words, and that ends `run`.
Task<> Sending::limit_farewell() {
  while (!own_error_) co_await changed();
  co_await node().sleep(farewell_timeout);
  fail(own_error_);
}

}  // namespace warren::detail
