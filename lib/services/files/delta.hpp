// rsync's algorithm: the receiver describes its old file in chunks, and the sender finds them in
// the new one at any offset.
#pragma once

#include "crypto/src/primitives.hpp"
#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// How the start of the old file is divided.
struct ChunkLayout {
  static constexpr std::size_t min_chunk_size = 1 << 10;
  static constexpr std::size_t max_chunk_size = 16 << 20;

  /// Balances the signature's size against the cost of one edit, in at most `most_chunks`.
  static ChunkLayout for_file(std::uint64_t file_size, std::uint64_t most_chunks);

  std::uint64_t count() const { return size == 0 ? 0 : (size - 1) / chunk_size + 1; }
  std::uint64_t offset_of(std::uint64_t chunk) const { return chunk * chunk_size; }
  std::size_t size_of(std::uint64_t chunk) const {
    return std::min<std::uint64_t>(chunk_size, size - offset_of(chunk));
  }

  std::uint64_t size = 0;
  std::size_t chunk_size = 0;
};

Key hash_chunk(ByteView chunk);

/// Makes the signature of one file, in steps that block.
class SignatureMaker {
 public:
  SignatureMaker(File file, ChunkLayout layout) : file_(std::move(file)), layout_(layout) {}

  /// Takes what it reads from `budget`. None if that has run out first.
  std::optional<wire::FileSignature> step(std::int64_t& budget);

 private:
  std::string sign(std::uint64_t chunk, bool in_hole);

  File file_;
  ChunkLayout layout_;
  std::string hashes_;
  /// Those of a whole chunk of zeros, once known.
  std::string hole_hashes_;
  Bytes buffer_;
};

/// Finds the chunks of a signature in the sender's file.
class ChunkFinder {
 public:
  struct Found {
    std::uint64_t size = 0;
    /// None if the bytes must travel.
    std::optional<std::uint32_t> chunk;
    Key hash{};
  };

  /// Whether a peer's signature is well formed.
  static bool is_valid(const wire::FileSignature& signature);
  /// The signature must be valid, and outlive this object.
  explicit ChunkFinder(const wire::FileSignature& signature);

  std::size_t chunk_size() const { return layout_.chunk_size; }
  /// What comes at `position`, which is before `file_size`. It reads a few chunks' worth at most.
  Found next(const File& file, std::uint64_t position, std::uint64_t file_size);

 private:
  /// A rolling hash, the start of a SHA-256, and their chunk.
  using Row = std::tuple<std::uint64_t, std::uint64_t, std::uint32_t>;

  ByteView read(const File& file, std::uint64_t position, std::size_t size);
  Row row_of(std::uint32_t chunk) const;
  Found search(ByteView bytes);

  const wire::FileSignature& signature_;
  ChunkLayout layout_;
  /// Sorted.
  std::vector<Row> rows_;
  /// A bit for the top bits of each rolling hash, so that few offsets need a look at the rows.
  std::vector<std::uint64_t> filter_;
  int filter_shift_ = 0;
  /// What the first byte of a window adds to its rolling hash, for each unit of its value.
  std::uint64_t first_weight_ = 1;
  /// Unchanged chunks follow each other, and so need no rolling hash.
  std::uint32_t expected_ = 0;
  Bytes buffer_;
};

}  // namespace warren::detail
