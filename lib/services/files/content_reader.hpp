// Turns the sender's files into blocks.
#pragma once

#include "lib/services/files/block.hpp"
#include "lib/services/files/delta.hpp"
#include "lib/services/files/file_check.hpp"
#include "lib/services/files/source_tree.hpp"

namespace warren::detail {

/// Reads one batch after another, in steps that block.
class ContentReader {
 public:
  /// `stream` is read for an entry that is one.
  ContentReader(FilesVersion version, files::Source stream)
      : version_(version), stream_(std::move(stream)), check_(version) {}

  /// Fills `block` with up to `most` bytes, and perhaps with nothing. Give it the same batch until
  /// a block ends that. A file that cannot be read, or has changed since it was listed, is left
  /// out. Version 1 has no way to say so, and there this throws.
  Advance read(const SourceTree::Batch& batch, Block& block, std::size_t most);

 private:
  /// One call of `read`.
  struct Step {
    Block& block;
    ByteSpan room;
    Advance advance;
    /// The last one of the file in hand, if this block has any.
    wire::FilePiece* piece = nullptr;
  };

  /// These three return false if the entry needs another step.
  bool read_entry(const SourceTree::Batch& batch, Step& step);
  bool read_file(const SourceTree::Batch& batch, Step& step);
  bool read_stream(Step& step);

  void open(const SourceTree::Batch& batch, Step& step);
  /// Passes a hole or a chunk that the receiver has, or moves `data_end_` on.
  void plan(const wire::FileEntry& entry, Step& step);
  void read_data(Step& step);
  bool finish(const wire::FileEntry& entry, Step& step);

  FilesVersion version_;
  files::Source stream_;
  FileCheck check_;
  int index_ = 0;
  File file_;
  std::optional<ChunkFinder> finder_;
  std::uint64_t position_ = 0;
  /// The bytes up to here travel.
  std::uint64_t data_end_ = 0;
};

}  // namespace warren::detail
