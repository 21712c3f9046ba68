#include "lib/services/files/file_output.hpp"

namespace warren::detail {
namespace {

// The disk writes while the network reads, so the final sync has little left to do.
constexpr std::uint64_t writeback_step = 8 << 20;
constexpr std::size_t sparse_page_size = 4096;

bool is_all_zeros(ByteView bytes) {
  return bytes[0] == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

}  // namespace

void FileOutput::write(ByteView bytes) {
  const std::uint64_t offset = std::exchange(position_, position_ + bytes.size());
  if (sink_ != nullptr) return (*sink_)(bytes);
  std::size_t start = 0;
  for (std::size_t at = 0; sparse_ && at < bytes.size();) {
    const std::size_t page = std::min<std::size_t>(
        sparse_page_size - (offset + at) % sparse_page_size, bytes.size() - at);
    if (is_all_zeros(bytes.subspan(at, page))) {
      write_at(bytes.subspan(start, at - start), offset + start);
      start = at + page;
    }
    at += page;
  }
  write_at(bytes.subspan(start), offset + start);
  if (position_ - written_back_ < writeback_step) return;
  file_.start_writeback(written_back_, position_ - written_back_);
  written_back_ = position_;
}

void FileOutput::write_at(ByteView bytes, std::uint64_t offset) {
  if (bytes.empty()) return;
  file_.write(bytes, offset);
  end_ = offset + bytes.size();
}

std::uint64_t FileOutput::write_zeros(std::uint64_t size) {
  if (sink_ == nullptr) {
    position_ += size;
    return size;
  }
  const Bytes zeros(std::min<std::uint64_t>(size, max_block_size));
  write(zeros);
  return zeros.size();
}

void FileOutput::finish(std::optional<FileTime> modified) const {
  if (sink_ != nullptr) return;
  if (end_ < position_) file_.resize(position_);
  if (modified) file_.set_modified(*modified);
}

}  // namespace warren::detail
