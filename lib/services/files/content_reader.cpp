#include "lib/services/files/content_reader.hpp"

#include "lib/services/files/notices.hpp"

namespace warren::detail {

Advance ContentReader::read(const SourceTree::Batch& batch, Block& block, std::size_t most) {
  Step step{block, block.reset(most)};
  check_.begin_step();
  while (index_ < batch.list.entries_size() && read_entry(batch, step)) {
    ++index_;
    file_ = {};
    step.piece = nullptr;
  }
  block.truncate(most - step.room.size());
  if (index_ == batch.list.entries_size()) {
    block.end_batch();
    index_ = 0;
  }
  return std::move(step.advance);
}

bool ContentReader::read_entry(const SourceTree::Batch& batch, Step& step) {
  const wire::FileEntry& entry = batch.list.entries(index_);
  if (entry.folder()) return true;
  step.advance.path = entry.path();
  const auto need = batch.answer.needs(index_);
  if (is_link(entry) || need != wire::FilesReply::CONTENT) {
    if (is_link(entry) || need == wire::FilesReply::UNCHANGED) ++step.advance.files;
    if (need == wire::FilesReply::UNCHANGED) step.advance.reuse(listed_size(entry));
    return true;
  }
  if (!step.block.has_room_for_piece()) return false;
  try {
    return is_stream(entry) ? read_stream(step) : read_file(batch, step);
  } catch (const std::system_error& error) {
    wire::FileNotice notice = notice_of(error, entry.path(), "read");
    if (version_ == FilesVersion::v1 && error.code() != Error::transfer_failed) throw;
    if (version_ == FilesVersion::v1)
      throw std::system_error(error.code(), printable(entry.path()) + " " + notice.text());
    step.block.add_piece().set_abandoned(true);
    step.advance.notices.push_back(std::move(notice));
    return true;
  }
}

bool ContentReader::read_file(const SourceTree::Batch& batch, Step& step) {
  const wire::FileEntry& entry = batch.list.entries(index_);
  if (!file_) open(batch, step);
  // Each turn adds one piece at most, even if it throws.
  while (step.block.has_room_for_piece() && check_.catch_up(file_, position_)) {
    if (position_ == entry.size()) return finish(entry, step);
    if (step.room.empty() || check_.step_is_over()) break;
    position_ < data_end_ ? read_data(step) : plan(entry, step);
  }
  return false;
}

bool ContentReader::read_stream(Step& step) {
  const std::size_t size = std::min(stream_(step.room), step.room.size());
  wire::FilePiece& piece = step.block.add_piece();
  if (size == 0) {
    piece.set_last(true);
    ++step.advance.files;
    return true;
  }
  piece.set_data(static_cast<std::uint32_t>(size));
  step.room = step.room.subspan(size);
  step.advance.bytes += size;
  return false;
}

void ContentReader::open(const SourceTree::Batch& batch, Step& step) {
  file_ = File::open_without_waiting(batch.sources[index_]);
  // The check at its end would come after all of it has travelled in vain.
  const wire::FileEntry& entry = batch.list.entries(index_);
  if (entry.size() > max_block_size && !matches(entry, file_)) throw_file_changed();
  position_ = data_end_ = batch.answer.offsets(index_);
  check_.begin_file(entry.size(), position_);
  step.advance.reuse(position_);
  const auto& signatures = batch.answer.signatures();
  const auto signature = std::ranges::lower_bound(signatures, static_cast<std::uint32_t>(index_),
                                                  {}, &wire::FileSignature::entry);
  finder_.reset();
  if (signature != signatures.end() && std::cmp_equal(signature->entry(), index_))
    finder_.emplace(*signature);
}

void ContentReader::plan(const wire::FileEntry& entry, Step& step) {
  const bool sparse = entry.holes() > 0 && version_ != FilesVersion::v1;
  if (sparse) {
    const std::uint64_t data = std::clamp(file_.next_data(position_), position_, entry.size());
    std::uint64_t hole = data - position_;
    // The rest of it may be the start of a chunk.
    if (finder_ && data < entry.size()) hole -= hole % finder_->chunk_size();
    if (hole > 0) {
      step.piece = &step.block.add_piece();
      step.piece->set_hole(hole);
      step.advance.bytes += hole;
      position_ += hole;
      return;
    }
  }
  if (!finder_) {
    data_end_ =
        sparse ? std::clamp(file_.next_hole(position_), position_ + 1, entry.size()) : entry.size();
    return;
  }
  const ChunkFinder::Found found = finder_->next(file_, position_, entry.size());
  check_.spend(std::max<std::uint64_t>(found.size, finder_->chunk_size()));
  if (!found.chunk) {
    data_end_ = position_ + found.size;
    return;
  }
  if (step.piece == nullptr || step.piece->copy() == 0 ||
      step.piece->first_chunk() + step.piece->copy() != *found.chunk) {
    step.piece = &step.block.add_piece();
    step.piece->set_first_chunk(*found.chunk);
  }
  step.piece->set_copy(step.piece->copy() + 1);
  check_.add_copied(found.hash);
  step.advance.reuse(found.size);
  position_ += found.size;
}

void ContentReader::read_data(Step& step) {
  const ByteSpan data =
      step.room.first(std::min<std::uint64_t>(data_end_ - position_, step.room.size()));
  read_exactly(file_, data, position_);
  check_.add(data);
  step.piece = &step.block.add_piece();
  step.piece->set_data(static_cast<std::uint32_t>(data.size()));
  step.room = step.room.subspan(data.size());
  step.advance.bytes += data.size();
  position_ += data.size();
}

bool ContentReader::finish(const wire::FileEntry& entry, Step& step) {
  if (version_ == FilesVersion::v1 && step.room.size() < sizeof(Key)) return false;
  if (!matches(entry, file_)) throw_file_changed();
  std::string hash = check_.finish();
  if (version_ == FilesVersion::v1) {
    std::ranges::copy(hash, step.room.begin());
    step.room = step.room.subspan(hash.size());
  } else {
    wire::FilePiece& piece = step.piece != nullptr ? *step.piece : step.block.add_piece();
    piece.set_last(true);
    if (!hash.empty()) piece.set_hash(std::move(hash));
  }
  ++step.advance.files;
  return true;
}

}  // namespace warren::detail
