#include "lib/services/files/content_writer.hpp"

namespace warren::detail {
namespace {

// The disk writes while the network reads, so the final sync has little left to do.
constexpr std::uint64_t writeback_step = 8 << 20;

ByteView take_front(ByteView& input, std::uint64_t most) {
  const ByteView front = input.first(std::min<std::uint64_t>(most, input.size()));
  input = input.subspan(front.size());
  return front;
}

}  // namespace

ContentWriter::Step ContentWriter::write(const Store::Batch& batch, Block* block) {
  Step step;
  ByteView input = block != nullptr ? block->expand().subspan(block_offset_) : ByteView();
  check_.begin_step();
  for (; index_ < batch.list.entries_size(); ++index_) {
    if (!batch.list.entries(index_).folder() && !write_file(batch, input, block == nullptr, step))
      break;
  }
  step.used_up_block = block != nullptr && input.empty();
  block_offset_ = input.empty() ? 0 : block->size() - input.size();
  step.advance.ends_batch = index_ == batch.list.entries_size();
  if (step.advance.ends_batch) index_ = 0;
  return step;
}

bool ContentWriter::write_file(const Store::Batch& batch, ByteView& input, bool idle, Step& step) {
  const wire::FileEntry& entry = batch.list.entries(index_);
  const Store::Holding& holding = batch.holdings[index_];
  if (!file_) {
    file_ = store_->open(entry, holding, cursor_);
    position_ = written_back_ = holding.size;
    trailer_.clear();
    check_.begin_file(entry.size(), holding.size);
    step.advance.begin_file(entry, holding.size);
  }
  step.hashing = !check_.catch_up(file_, idle ? entry.size() : position_);
  if (step.hashing) return false;
  const ByteView chunk = take_front(input, entry.size() - position_);
  write_bytes(chunk);
  step.advance.bytes += chunk.size();
  step.hashing = !check_.catch_up(file_, position_);
  if (step.hashing) return false;
  const ByteView more = take_front(input, check_.trailer_size() - trailer_.size());
  trailer_.insert(trailer_.end(), more.begin(), more.end());
  if (trailer_.size() < check_.trailer_size()) return false;
  if (!std::ranges::equal(trailer_, check_.finish())) {
    if (holding.final) throw_name_taken(entry);
    throw DamagedFile(entry, holding.size > 0);
  }
  if (!holding.final) file_.set_modified(modified_time(entry));
  file_ = {};
  ++step.advance.files;
  return true;
}

void ContentWriter::write_bytes(ByteView bytes) {
  check_.add(bytes);
  file_.write(bytes, position_);
  position_ += bytes.size();
  if (position_ - written_back_ < writeback_step) return;
  file_.start_writeback(written_back_, position_ - written_back_);
  written_back_ = position_;
}

}  // namespace warren::detail
