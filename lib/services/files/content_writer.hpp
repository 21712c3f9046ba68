// Turns blocks into the receiver's partial files.
#pragma once

#include "lib/services/files/block.hpp"
#include "lib/services/files/file_check.hpp"
#include "lib/services/files/store.hpp"

namespace warren::detail {

/// A partial file does not match its trailer.
class DamagedFile : public std::system_error {
 public:
  DamagedFile(const wire::FileEntry& entry, bool was_resumed)
      : std::system_error(Error::transfer_failed,
                          printable(entry.path()) + " does not match its hash"),
        resumed(was_resumed) {}

  bool resumed;
};

/// Writes one batch after another, in steps that block.
class ContentWriter {
 public:
  struct Step {
    Advance advance;
    /// It stopped in the midst of hashing, and has more to do even without another block.
    bool hashing = false;
    bool used_up_block = false;
  };

  ContentWriter(std::shared_ptr<const Store> store, FilesVersion version)
      : store_(std::move(store)), cursor_(store_->cursor()), check_(version) {}

  /// Give it the same batch until that ends, and the same block until that is used up. Without a
  /// block it hashes ahead. Writes no more than the batch lists.
  Step write(const Store::Batch& batch, Block* block);

 private:
  /// Moves the start of `input` past what it takes. False if the file needs another step.
  bool write_file(const Store::Batch& batch, ByteView& input, bool idle, Step& step);
  void write_bytes(ByteView bytes);

  std::shared_ptr<const Store> store_;
  FolderCursor cursor_;
  FileCheck check_;
  std::size_t block_offset_ = 0;
  int index_ = 0;
  File file_;
  std::uint64_t position_ = 0;
  std::uint64_t written_back_ = 0;
  Bytes trailer_;
};

}  // namespace warren::detail
