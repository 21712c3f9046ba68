#include "lib/services/files/receiving.hpp"

#include <asio/error.hpp>

namespace warren::detail {
namespace {

// For the transfer that is being replaced to finish a sync.
constexpr auto lock_timeout = 20s;
constexpr auto lock_interval = 20ms;
// With the one that is arriving. Beyond them the stream's window holds the sender back.
constexpr std::size_t max_blocks = 3;
// As many again as may be open can wait for a slow sync.
constexpr std::size_t max_unstored_batches = 2 * max_open_batches;

[[noreturn]] void throw_violation(const char* what) {
  throw std::system_error(Error::protocol_violation, what);
}

[[noreturn]] void throw_senders_failure(const std::string& words) {
  throw std::system_error(make_error_code(asio::error::connection_reset),
                          "the sender says: " + peers_words(words));
}

/// It cannot overflow, since the store has room for the bytes.
std::uint64_t content_size(const Store::Batch& batch, FilesVersion version) {
  std::uint64_t size = 0;
  for (int i = 0; i < batch.list.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.list.entries(i);
    const std::uint64_t held = batch.holdings[i].size;
    if (!entry.folder()) size += entry.size() - held + FileCheck::trailer_size(version, held);
  }
  return size;
}

}  // namespace

Task<wire::FilesHello> Receiving::read_hello() {
  wire::FilesHello hello;
  co_await frames().read_frame(hello);
  name_ = derive("warren transfer name",
                 {transfer().peer.bytes(), bytes_of(hello.name().substr(0, sizeof(Key)))});
  version_ = agree_on_version(hello.version());
  counts().total_bytes = hello.total_bytes();
  counts().total_files = hello.total_files();
  if (!hello.failure().empty()) throw_senders_failure(hello.failure());
  co_return hello;
}

Task<> Receiving::seek_approval(const files::Receiver::Approve& approve,
                                const wire::FilesHello& hello) {
  Task<bool> answer = approve(read_offer(transfer().peer, hello));
  const bool approved = co_await std::move(answer);
  if (!approved) throw std::system_error(Error::refused, "the offer was declined");
  quota_.emplace(hello);
}

Task<> Receiving::run(std::filesystem::path folder) {
  const OnExit unlock([this] { store_.reset(); });
  co_await lock_store(std::move(folder));
  TaskScope disk = node().task_scope();
  start(disk, write_content());
  start(disk, commit_batches());
  try {
    TaskScope network = node().task_scope();
    start(network, read_frames());
    co_await attend();
  } catch (const std::system_error&) {
    fail(std::current_exception());
  }
  while (committing_ || writing_) co_await changed();
  // A crash can leave any of the partial files with wrong bytes, so one that is spoils them all.
  if (!failed() || damaged_) {
    const std::function<void()> discard = [store = store_] { store->discard_partials(); };
    co_await node().offload(discard);
  }
  throw_if_failed();
  store_.reset();
  count({});
  report(progress_);
  const wire::FilesReply done;
  co_await frames().write_frame(done);
}

Task<> Receiving::refuse(Error error, std::string message) {
  wire::FilesReply reply;
  reply.set_error(static_cast<std::uint32_t>(error));
  reply.set_message(std::move(message));
  reply.set_start_over(start_over_);
  try {
    co_await frames().write_frame(reply);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the sender is gone too
  }
}

Task<> Receiving::lock_store(std::filesystem::path folder) {
  const auto open = [folder, name = name_] {
    auto store = std::make_shared<Store>(folder, name);
    return store->lock() ? store : nullptr;
  };
  for (auto waited = 0ms; waited <= lock_timeout; waited += lock_interval) {
    store_ = co_await offload(node(), open);
    if (store_) co_return;
    co_await node().sleep(lock_interval);
  }
  throw std::system_error(Error::transfer_failed, "another process is receiving the same files");
}

Task<> Receiving::attend() {
  while (!failed() && (committing_ || !replies_.empty())) {
    if (replies_.empty()) {
      co_await changed();
    } else {
      co_await frames().write_frame(replies_.front());
      replies_.pop_front();
      notify();
    }
    report(progress_);
  }
}

Task<> Receiving::read_frames() {
  wire::FilesFrame frame;
  co_await frames().read_frame(*frame.mutable_batch());
  while (!frame.has_batch() || !frame.batch().entries().empty()) {
    if (frame.has_batch()) {
      co_await take_batch(*frame.mutable_batch());
    } else if (frame.has_block()) {
      co_await read_block(frame.block());
    } else if (frame.kind_case() == wire::FilesFrame::kFailure) {
      throw_senders_failure(frame.failure());
    } else {
      throw_violation("a frame is of no known kind");
    }
    frame = co_await read_next_frame();
  }
  if (!owed_.empty()) throw_violation("the transfer ends before its content");
  reading_ = false;
}

Task<wire::FilesFrame> Receiving::read_next_frame() {
  wire::FilesFrame frame;
  if (version_ == FilesVersion::v1) {
    while (!owed_.empty()) co_await read_unframed_content();
    // The reply that a batch is stored comes before the answer to the next.
    while (unstored_ > 0) co_await changed();
    co_await frames().read_frame(*frame.mutable_batch());
  } else {
    co_await frames().read_frame(frame);
  }
  co_return frame;
}

Task<> Receiving::take_batch(wire::FileBatch& list) {
  if (std::cmp_greater(list.entries_size(), max_batch_entries))
    throw_violation("a batch has more than 4,096 entries");
  if (owed_.size() == max_open_batches) throw_violation("too many batches are open");
  if (quota_) {
    for (const wire::FileEntry& entry : list.entries()) quota_->charge(entry);
  }
  while (std::max(unstored_, replies_.size()) >= max_unstored_batches) co_await changed();
  const auto batch = std::make_shared<Store::Batch>();
  batch->list.Swap(&list);
  const std::function<void()> inspect = [store = store_, batch] { store->inspect(*batch); };
  co_await node().offload(inspect);
  wire::FilesReply& reply = replies_.emplace_back();
  reply.set_version(static_cast<std::uint32_t>(version_));
  for (const Store::Holding& holding : batch->holdings) reply.add_offsets(holding.size);
  if (const std::uint64_t size = content_size(*batch, version_); size > 0 || !owed_.empty())
    owed_.push_back(size);
  unwritten_.push_back(batch);
  ++unstored_;
  notify();
}

Task<> Receiving::read_block(const wire::ContentBlock& header) {
  // So the batches, which the offer covers, bound what all blocks together expand to.
  if (owed_.empty() || header.size() > owed_.front())
    throw_violation("a block has more content than its batch");
  std::shared_ptr<Block> block = co_await free_block();
  co_await frames().read(block->reset(header));
  queue_block(std::move(block));
}

Task<> Receiving::read_unframed_content() {
  std::shared_ptr<Block> block = co_await free_block();
  const ByteSpan room = block->reset(std::min<std::uint64_t>(owed_.front(), max_block_size));
  const std::chrono::nanoseconds due = node().now() + block_duration;
  std::size_t size = 0;
  while (size < room.size() && (size == 0 || node().now() < due))
    size += co_await frames().read_some(room.subspan(size));
  block->truncate(size);
  queue_block(std::move(block));
}

Task<std::shared_ptr<Block>> Receiving::free_block() {
  while (blocks_.size() == max_blocks) co_await changed();
  co_return pool_.take();
}

void Receiving::queue_block(std::shared_ptr<Block> block) {
  owed_.front() -= block->size();
  while (!owed_.empty() && owed_.front() == 0) owed_.pop_front();
  blocks_.push_back(std::move(block));
  notify();
}

Task<> Receiving::write_content() {
  const OnExit end([this] { writing_ = false; });
  const auto writer = std::make_shared<ContentWriter>(store_, version_);
  for (bool needs_block = false;;) {
    const auto has_work = [&] { return !unwritten_.empty() && (!needs_block || !blocks_.empty()); };
    while (!has_work() && reading_ && !failed()) co_await changed();
    if (!has_work()) co_return;
    const std::shared_ptr<Block> block = blocks_.empty() ? nullptr : blocks_.front();
    const auto write = [writer, batch = unwritten_.front(), block] {
      return writer->write(*batch, block.get());
    };
    ContentWriter::Step step;
    try {
      step = co_await offload(node(), write);
    } catch (const DamagedFile& damage) {
      damaged_ = true;
      start_over_ = damage.resumed && !failed();
      throw;
    }
    if (step.used_up_block) {
      blocks_.pop_front();
      pool_.give_back(block);
    }
    if (step.advance.ends_batch) {
      uncommitted_.push_back(unwritten_.front());
      unwritten_.pop_front();
    }
    count(step.advance);
    // Hashing may go on for minutes, and another try would have to do it again.
    if (step.hashing && failed()) co_return;
    // Time between the blocks of a resumed file is time to hash ahead.
    const bool resumed = transfer().reused_bytes > 0;
    needs_block = !step.hashing && !step.advance.ends_batch && !(block && resumed);
  }
}

Task<> Receiving::commit_batches() {
  const OnExit end([this] { committing_ = false; });
  for (;;) {
    while (uncommitted_.empty() && writing_) co_await changed();
    if (uncommitted_.empty()) co_return;
    // All that were written during one sync share the next.
    const std::vector<Batch> batches = std::exchange(uncommitted_, {});
    const std::function<void()> commit = [store = store_, batches] { store->commit(batches); };
    co_await node().offload(commit);
    unstored_ -= batches.size();
    if (version_ == FilesVersion::v1) replies_.emplace_back();
    notify();
  }
}

}  // namespace warren::detail
