// Turns the sender's files into blocks.
#pragma once

#include "lib/services/files/block.hpp"
#include "lib/services/files/file_check.hpp"
#include "lib/services/files/source_tree.hpp"

namespace warren::detail {

/// Reads one batch after another, in steps that block.
class ContentReader {
 public:
  explicit ContentReader(FilesVersion version) : check_(version) {}

  /// Fills `block` with up to `most` bytes, perhaps none. Give it the same batch until that ends.
  /// Throws if a file cannot be read, or has changed since it was listed.
  Advance read(const SourceTree::Batch& batch, Block& block, std::size_t most);
  /// What `read` threw, for the receiver, who is not told where the files are kept.
  std::string explain(const SourceTree::Batch& batch, const std::system_error& error) const;

 private:
  /// Moves the start of `room` past what it fills. False if the file needs another step.
  bool read_file(const SourceTree::Batch& batch, ByteSpan& room, Advance& advance);

  FileCheck check_;
  int index_ = 0;
  File file_;
  std::uint64_t position_ = 0;
};

}  // namespace warren::detail
