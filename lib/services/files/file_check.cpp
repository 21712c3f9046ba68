#include "lib/services/files/file_check.hpp"

namespace warren::detail {
namespace {

constexpr std::uint64_t hashed_in_a_step = 16 << 20;
constexpr std::size_t hashed_in_a_read = 128 << 10;

}  // namespace

std::size_t FileCheck::trailer_size(FilesVersion version, std::uint64_t held) {
  return version == FilesVersion::v1 || held > 0 ? sizeof(Key) : 1;
}

void FileCheck::begin_step() { budget_ = hashed_in_a_step; }

void FileCheck::begin_file(std::uint64_t size, std::uint64_t held) {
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
    if (file.read(chunk, hashed_) != chunk.size()) {
      throw std::system_error(Error::transfer_failed,
                              printable(file.name()) + " changed while it was being read");
    }
    hash_.update(chunk);
    hashed_ += chunk.size();
    budget_ -= chunk.size();
  }
  return hashed_ >= due;
}

void FileCheck::add(ByteView bytes) {
  if (version_ == FilesVersion::v1) hash_.update(bytes);
}

ByteView FileCheck::finish() {
  trailer_ = trailer_size() == sizeof(Key) ? hash_.finish() : Key{};
  return ByteView(trailer_).first(trailer_size());
}

}  // namespace warren::detail
