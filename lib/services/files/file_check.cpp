#include "lib/services/files/file_check.hpp"

#include "lib/services/files/notices.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t hashed_in_a_read = 128 << 10;

}  // namespace

void FileCheck::begin_file(std::uint64_t size, std::uint64_t held) {
  hash_ = {};
  copied_.reset();
  size_ = size;
  held_ = held;
  hashed_ = 0;
}

bool FileCheck::catch_up(const File& file, std::uint64_t position) {
  std::uint64_t due = held_;
  if (version_ != FilesVersion::v1 && position < size_) {
    const double share = static_cast<double>(position - held_) / static_cast<double>(size_ - held_);
    due = std::min(held_, static_cast<std::uint64_t>(share * static_cast<double>(held_)));
  }
  while (hashed_ < due && budget_ > 0) {
    buffer_.resize(hashed_in_a_read);
    const ByteSpan chunk =
        ByteSpan(buffer_).first(std::min<std::uint64_t>({due - hashed_, budget_, buffer_.size()}));
    read_exactly(file, chunk, hashed_);
    hash_.update(chunk);
    hashed_ += chunk.size();
    spend(chunk.size());
  }
  return hashed_ >= due;
}

void FileCheck::add(ByteView bytes) {
  if (version_ == FilesVersion::v1) hash_.update(bytes);
}

void FileCheck::add_copied(const Key& chunk_hash) {
  if (!copied_) copied_.emplace();
  copied_->update(chunk_hash);
}

std::string FileCheck::finish() {
  if (version_ != FilesVersion::v1 && held_ == 0 && !copied_) return {};
  if (copied_) hash_.update(copied_->finish());
  return field_of(hash_.finish());
}

void read_exactly(const File& file, ByteSpan out, std::uint64_t offset) {
  if (file.read(out, offset) != out.size()) throw_file_changed();
}

void throw_file_changed() { throw ItemError("changed while it was being sent"); }

}  // namespace warren::detail
