#include "lib/services/files/content_reader.hpp"

namespace warren::detail {
namespace {

constexpr const char* changed_while_sent = " changed while it was being sent";

[[noreturn]] void throw_changed(const File& file) {
  throw std::system_error(Error::transfer_failed, printable(file.name()) + changed_while_sent);
}

}  // namespace

Advance ContentReader::read(const SourceTree::Batch& batch, Block& block, std::size_t most) {
  Advance advance;
  ByteSpan room = block.reset(most);
  check_.begin_step();
  for (; index_ < batch.list.entries_size(); ++index_) {
    if (!batch.list.entries(index_).folder() && !read_file(batch, room, advance)) break;
  }
  block.truncate(most - room.size());
  advance.ends_batch = index_ == batch.list.entries_size();
  if (advance.ends_batch) index_ = 0;
  return advance;
}

bool ContentReader::read_file(const SourceTree::Batch& batch, ByteSpan& room, Advance& advance) {
  const wire::FileEntry& entry = batch.list.entries(index_);
  if (!file_) {
    file_ = File::open_without_waiting(batch.sources[index_]);
    position_ = batch.offsets[index_];
    check_.begin_file(entry.size(), position_);
    advance.begin_file(entry, position_);
  }
  if (!check_.catch_up(file_, position_)) return false;
  const ByteSpan chunk = room.first(std::min<std::uint64_t>(entry.size() - position_, room.size()));
  if (file_.read(chunk, position_) != chunk.size()) throw_changed(file_);
  check_.add(chunk);
  room = room.subspan(chunk.size());
  position_ += chunk.size();
  advance.bytes += chunk.size();
  if (room.size() < check_.trailer_size() || !check_.catch_up(file_, position_)) return false;
  if (!matches(entry, file_)) throw_changed(file_);
  const ByteView trailer = check_.finish();
  std::ranges::copy(trailer, room.begin());
  room = room.subspan(trailer.size());
  file_ = {};
  ++advance.files;
  return true;
}

std::string ContentReader::explain(const SourceTree::Batch& batch,
                                   const std::system_error& error) const {
  const std::string& path = batch.list.entries(index_).path();
  if (error.code() == Error::transfer_failed) return path + changed_while_sent;
  return "cannot read " + path + ": " + error.code().message();
}

}  // namespace warren::detail
