// Where the bytes of the receiver's file in hand go: to a partial file, or to a sink.
#pragma once

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Takes the bytes in order. Every call may block.
class FileOutput {
 public:
  /// Goes on after the first `held` bytes. With `sparse`, pages of zeros become holes.
  FileOutput(File file, std::uint64_t held, bool sparse)
      : file_(std::move(file)), sparse_(sparse), position_(held), end_(held), written_back_(held) {}
  explicit FileOutput(const files::Sink& sink) : sink_(&sink) {}

  const File& file() const { return file_; }
  std::uint64_t position() const { return position_; }

  void write(ByteView bytes);
  /// Returns how many it has done, which is all of them on a disk.
  std::uint64_t write_zeros(std::uint64_t size);
  void finish(std::optional<FileTime> modified) const;

 private:
  void write_at(ByteView bytes, std::uint64_t offset);

  const files::Sink* sink_ = nullptr;
  File file_;
  bool sparse_ = false;
  std::uint64_t position_ = 0;
  /// The size of the file, which lags behind after a hole.
  std::uint64_t end_ = 0;
  std::uint64_t written_back_ = 0;
};

}  // namespace warren::detail
