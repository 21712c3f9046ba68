#include "lib/services/files/receiving.hpp"

#include <asio/error.hpp>

#include "lib/services/files/commit.hpp"
#include "lib/services/files/compression.hpp"
#include "lib/services/files/names.hpp"

namespace warren::detail {
namespace {

// For the transfer that is being replaced to finish a sync.
constexpr auto lock_timeout = 20s;
constexpr auto lock_interval = 20ms;
// With the one that is arriving. Beyond them the stream's window holds the sender back.
constexpr std::size_t max_blocks = 3;
// As many again as may be open can wait for a slow sync.
constexpr std::size_t max_unstored_batches = 2 * max_open_batches;

}  // namespace

Task<> Receiving::read_hello() {
  co_await frames().read_frame(hello_);
  name_ = derive("warren transfer name",
                 {transfer().peer.bytes(), bytes_of(hello_.name().substr(0, sizeof(Key)))});
  version_ = agree_on_version(hello_.version());
  take_totals(hello_);
  if (!hello_.failure().empty()) {
    throw std::system_error(make_error_code(asio::error::connection_reset),
                            "the sender says: " + peers_words(hello_.failure()));
  }
  if (transfer().total_bytes > destination_.options.max_size)
    throw_too_large(destination_.options.max_size);
  if (destination_.sink) {
    check_fits_sink(hello_);
    quota_.hold_to_one_file();
  }
}

Task<> Receiving::seek_approval(const files::Receiver::Approve& approve) {
  Task<bool> answer = approve(read_offer(transfer().peer, hello_));
  const bool approved = co_await std::move(answer);
  if (!approved) throw std::system_error(Error::refused, "the offer was declined");
  quota_.hold_to_offer(hello_);
}

Task<> Receiving::run() {
  const auto release = [this] {
    inspector_.reset();
    store_.reset();
  };
  const OnExit unlock(release);
  if (!destination_.sink) co_await open_store();
  inspector_ = std::make_shared<Inspector>(store_, version_);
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
  const bool of_use =
      failed() ? !damaged_ && hello_.total_bytes() != files::unknown_size : needs_another_try_;
  if (store_ && !of_use) {
    const std::function<void()> discard = [store = store_] { store->partials().discard(); };
    co_await node().offload(discard);
  }
  throw_if_failed();
  release();
  co_await conclude();
}

Task<> Receiving::conclude() {
  start_over_ = needs_another_try_;
  if (start_over_) throw std::system_error(Error::transfer_failed, "some files have to come again");
  count_end();
  report(progress_);
  std::string failure = failures();
  if (failure.empty() && destination_.sink && transfer().files == 0) failure = "no file arrived";
  // The notices have told a sender of version 2 what is missing.
  if (failure.empty() || version_ != FilesVersion::v1) {
    wire::FilesReply done;
    done.mutable_totals()->set_files(transfer().files);
    done.mutable_totals()->set_bytes(transfer().bytes);
    done.mutable_totals()->set_reused_bytes(transfer().reused_bytes);
    concluded_ = true;
    co_await frames().write_frame(done);
  }
  if (!failure.empty()) throw std::system_error(Error::transfer_failed, failure);
}

Task<> Receiving::refuse(Error error, std::string message) {
  if (concluded_) co_return;
  wire::FilesReply reply;
  reply.set_version(static_cast<std::uint32_t>(version_));
  reply.set_error(static_cast<std::uint32_t>(error));
  reply.set_message(std::move(message));
  reply.set_start_over(start_over_);
  try {
    co_await frames().write_frame(reply);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the sender is gone too
  }
}

Task<> Receiving::open_store() {
  const auto open = [to = destination_, sender = transfer().peer, name = name_, hello = hello_] {
    auto store = std::make_shared<Store>(to.folder, to.options.if_exists, sender, name);
    if (!store->lock()) return std::shared_ptr<Store>();
    store->check_room(hello);
    return store;
  };
  for (auto waited = 0ms; waited <= lock_timeout; waited += lock_interval) {
    store_ = co_await offload(node(), open);
    if (store_) co_return;
    co_await node().sleep(lock_interval);
  }
  throw std::system_error(Error::transfer_failed, "another process is receiving the same files");
}

Task<> Receiving::attend() {
  while (!failed() && (committing_ || !replies_.empty() || !unsent_notices().empty())) {
    if (!unsent_notices().empty()) {
      wire::FilesReply reply;
      fill_with_notices(*reply.mutable_notices(), unsent_notices());
      if (version_ != FilesVersion::v1) co_await write_reply(std::move(reply));
      notify();
    } else if (!replies_.empty()) {
      co_await write_reply(std::move(replies_.front()));
      replies_.pop_front();
      notify();
    } else {
      co_await changed();
    }
    report(progress_);
  }
}

Task<> Receiving::write_reply(wire::FilesReply reply) {
  if (version_ == FilesVersion::v1) {
    reply.clear_needs();
  } else {
    compress_frame(reply);
  }
  co_await frames().write_frame(reply);
}

Task<> Receiving::read_frames() {
  wire::FilesFrame frame;
  co_await frames().read_frame(*frame.mutable_batch());
  while (!frame.has_batch() || !frame.batch().entries().empty()) {
    if (frame.has_batch()) {
      co_await take_batch(std::move(*frame.mutable_batch()));
    } else if (frame.has_block()) {
      co_await read_block(std::move(*frame.mutable_block()));
    } else if (frame.has_notices()) {
      take_peers_notices(frame.notices().list());
    } else {
      throw_files_violation("a frame is of no known kind");
    }
    frame = co_await read_next_frame();
  }
  if (!open_.empty()) throw_files_violation("the transfer ends before its content");
  reading_ = false;
}

Task<wire::FilesFrame> Receiving::read_next_frame() {
  wire::FilesFrame frame;
  if (version_ == FilesVersion::v1) {
    co_await read_unframed_content(open_.front());
    // The reply that a batch is stored comes before the answer to the next.
    while (unstored_ > 0) co_await changed();
    co_await frames().read_frame(*frame.mutable_batch());
  } else {
    co_await frames().read_frame(frame);
    expand_frame(frame);
  }
  co_return frame;
}

Task<> Receiving::take_batch(wire::FileBatch list) {
  if (list.entries_size() > max_batch_entries)
    throw_files_violation("a batch has more than 4,096 entries");
  if (open_.size() == max_open_batches) throw_files_violation("too many batches are open");
  // A sender that reads no replies gets no further.
  while (std::max(unstored_, replies_.size()) >= max_unstored_batches || !unsent_notices().empty())
    co_await changed();
  const auto batch = std::make_shared<IncomingBatch>(std::move(list));
  charge(*batch);
  const auto inspect = [inspector = inspector_, batch] { return inspector->inspect(*batch); };
  count(co_await offload(node(), inspect));
  const auto sign = [inspector = inspector_, batch] { return inspector->sign(*batch); };
  const auto has_basis = [](const IncomingItem& item) { return item.basis.size > 0; };
  for (bool done = std::ranges::none_of(batch->items, has_basis); !done;)
    done = co_await offload(node(), sign);
  replies_.push_back(batch->answer);
  batch->answer.clear_signatures();
  open_.push_back(batch);
  unwritten_.push_back(batch);
  ++unstored_;
  notify();
}

void Receiving::charge(IncomingBatch& batch) {
  Advance advance;
  for (int i = 0; i < batch.list.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.list.entries(i);
    try {
      batch.items[i].max_size = quota_.charge(entry);
    } catch (const ItemError& error) {
      if (version_ == FilesVersion::v1 || !is_allowed_path(entry.path())) {
        throw std::system_error(Error::transfer_failed,
                                peers_words(entry.path()) + " " + cause_of(error));
      }
      batch.drop_for(error, "stored", i, advance);
    }
  }
  count(std::move(advance));
}

Task<> Receiving::read_block(wire::ContentBlock header) {
  if (open_.empty()) throw_files_violation("a block belongs to no batch");
  std::shared_ptr<Block> block = co_await free_block();
  co_await frames().read(block->reset(std::move(header)));
  queue_block(std::move(block));
}

Task<> Receiving::read_unframed_content(Batch batch) {
  const wire::FileBatch& list = batch->list;
  std::uint64_t done = 0;
  for (int index = 0; !open_.empty();) {
    std::shared_ptr<Block> block = co_await free_block();
    ByteSpan room = block->reset(max_block_size);
    const std::chrono::nanoseconds due = node().now() + block_duration;
    while (index < list.entries_size() && !room.empty() && block->has_room_for_piece() &&
           node().now() < due) {
      const std::uint64_t left =
          listed_size(list.entries(index)) - batch->answer.offsets(index) - done;
      if (left > 0) {
        const std::size_t size =
            co_await frames().read_some(room.first(std::min<std::uint64_t>(left, room.size())));
        block->add_piece().set_data(static_cast<std::uint32_t>(size));
        room = room.subspan(size);
        done += size;
        continue;
      }
      if (has_content(list.entries(index))) {
        Key hash{};
        co_await frames().read(hash);
        wire::FilePiece& piece = block->add_piece();
        piece.set_last(true);
        piece.set_hash(field_of(hash));
      }
      ++index;
      done = 0;
    }
    block->truncate(max_block_size - room.size());
    if (index == list.entries_size()) block->end_batch();
    queue_block(std::move(block));
  }
}

Task<std::shared_ptr<Block>> Receiving::free_block() {
  while (blocks_.size() == max_blocks) co_await changed();
  co_return pool_.take();
}

void Receiving::queue_block(std::shared_ptr<Block> block) {
  if (block->header().ends_batch()) open_.pop_front();
  blocks_.push_back(std::move(block));
  notify();
}

Task<> Receiving::write_content() {
  const OnExit end([this] { writing_ = false; });
  const auto writer = std::make_shared<ContentWriter>(store_, destination_.sink, version_);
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
    if (step.ends_batch) {
      uncommitted_.push_back(unwritten_.front());
      unwritten_.pop_front();
    }
    needs_another_try_ |= step.needs_another_try;
    count(std::move(step.advance));
    // Hashing may go on for minutes, and another try would have to do it again.
    if (step.busy && failed()) co_return;
    // Time between the blocks of a resumed file is time to hash ahead.
    const bool resumed = transfer().reused_bytes > 0;
    needs_block = !step.busy && !step.ends_batch && !(block && resumed);
  }
}

Task<> Receiving::commit_batches() {
  const OnExit end([this] { committing_ = false; });
  for (;;) {
    while (uncommitted_.empty() && writing_) co_await changed();
    if (uncommitted_.empty()) co_return;
    // All that were written during one sync share the next.
    const std::vector<Batch> batches = std::exchange(uncommitted_, {});
    const auto commit = [store = store_, batches] { return commit_to_store(*store, batches); };
    if (store_) count(co_await offload(node(), commit));
    unstored_ -= batches.size();
    if (version_ == FilesVersion::v1) replies_.emplace_back();
    notify();
  }
}

}  // namespace warren::detail
