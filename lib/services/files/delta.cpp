#include "lib/services/files/delta.hpp"

#include <bit>
#include <cmath>

#include "lib/services/files/file_check.hpp"

namespace warren::detail {
namespace {

// Of each of a chunk's two hashes. A false match fails the file's own hash, and costs another try.
constexpr std::size_t short_hash_size = 6;
constexpr std::size_t chunk_row_size = 2 * short_hash_size;
constexpr int dropped_hash_bits = 64 - 8 * short_hash_size;
constexpr std::uint64_t rolling_factor = 0x9e3779b97f4a7c15;
// Only a signature made for the purpose has more in one search, and each costs a chunk's hashing.
constexpr int max_false_matches = 4;
constexpr std::size_t min_search_size = 64 << 10;

/// A polynomial modulo 2^64 (Rabin and Karp), whose top bits depend on every byte.
std::uint64_t rolling_hash(ByteView bytes) {
  constexpr std::uint64_t square = rolling_factor * rolling_factor;
  constexpr std::uint64_t cube = square * rolling_factor;
  std::uint64_t hash = 0;
  std::size_t i = 0;
  // Four at a time, so that the multiplications do not wait for each other.
  for (; i + 4 <= bytes.size(); i += 4) {
    hash = (hash + bytes[i]) * (square * square) +
           (bytes[i + 1] * cube + bytes[i + 2] * square + bytes[i + 3] * rolling_factor);
  }
  for (; i < bytes.size(); ++i) hash = (hash + bytes[i]) * rolling_factor;
  return hash;
}

std::uint64_t load_short_hash(ByteView bytes) {
  std::array<std::uint8_t, sizeof(std::uint64_t)> wide{};
  std::ranges::copy(bytes.first(short_hash_size), wide.begin());
  return load<std::uint64_t>(wide.data());
}

}  // namespace

ChunkLayout ChunkLayout::for_file(std::uint64_t file_size, std::uint64_t most_chunks) {
  const auto balanced = static_cast<std::uint64_t>(2 * std::sqrt(static_cast<double>(file_size)));
  const std::size_t chunk_size = std::bit_ceil(
      std::clamp<std::uint64_t>(std::max(balanced, (file_size + most_chunks - 1) / most_chunks),
                                min_chunk_size, max_chunk_size));
  return {std::min<std::uint64_t>(file_size, most_chunks * chunk_size), chunk_size};
}

Key hash_chunk(ByteView chunk) {
  Sha256 hash;
  hash.update(chunk);
  return hash.finish();
}

std::optional<wire::FileSignature> SignatureMaker::step(std::int64_t& budget) {
  std::uint64_t data = 0;
  for (std::uint64_t chunk = hashes_.size() / chunk_row_size; chunk < layout_.count(); ++chunk) {
    if (budget <= 0) return std::nullopt;
    const std::uint64_t offset = layout_.offset_of(chunk);
    if (data <= offset) data = file_.next_data(offset);
    const bool in_hole = data >= offset + layout_.chunk_size;
    hashes_ += sign(chunk, in_hole);
    if (!in_hole) budget -= static_cast<std::int64_t>(layout_.chunk_size);
  }
  wire::FileSignature signature;
  signature.set_chunk_size(static_cast<std::uint32_t>(layout_.chunk_size));
  signature.set_size(layout_.size);
  signature.set_hashes(std::move(hashes_));
  return signature;
}

std::string SignatureMaker::sign(std::uint64_t chunk, bool in_hole) {
  if (in_hole && !hole_hashes_.empty()) return hole_hashes_;
  buffer_.resize(layout_.size_of(chunk));
  read_exactly(file_, buffer_, layout_.offset_of(chunk));
  std::string hashes =
      field_of(encode(rolling_hash(buffer_) >> dropped_hash_bits)).substr(0, short_hash_size) +
      field_of(hash_chunk(buffer_)).substr(0, short_hash_size);
  if (in_hole) hole_hashes_ = hashes;
  return hashes;
}

bool ChunkFinder::is_valid(const wire::FileSignature& signature) {
  return signature.chunk_size() >= ChunkLayout::min_chunk_size &&
         signature.chunk_size() <= ChunkLayout::max_chunk_size &&
         signature.hashes().size() ==
             chunk_row_size * ChunkLayout{signature.size(), signature.chunk_size()}.count();
}

ChunkFinder::ChunkFinder(const wire::FileSignature& signature)
    : signature_(signature),
      layout_{signature.size(), signature.chunk_size()},
      filter_(std::bit_ceil(layout_.count() + 1)),
      filter_shift_(64 - std::countr_zero(64 * filter_.size())) {
  for (std::uint32_t chunk = 0; chunk < layout_.size / layout_.chunk_size; ++chunk) {
    const Row& row = rows_.emplace_back(row_of(chunk));
    const std::uint64_t bit = std::get<0>(row) << dropped_hash_bits >> filter_shift_;
    filter_[bit / 64] |= std::uint64_t{1} << (bit % 64);
  }
  std::ranges::sort(rows_);
  std::uint64_t power = rolling_factor;
  for (std::size_t rest = layout_.chunk_size; rest > 0; rest /= 2, power *= power) {
    if (rest % 2 == 1) first_weight_ *= power;
  }
}

ChunkFinder::Found ChunkFinder::next(const File& file, std::uint64_t position,
                                     std::uint64_t file_size) {
  const std::uint64_t left = file_size - position;
  if (expected_ < layout_.count() && layout_.size_of(expected_) <= left) {
    const ByteView bytes = read(file, position, layout_.size_of(expected_));
    const Key hash = hash_chunk(bytes);
    if (load_short_hash(hash) == std::get<1>(row_of(expected_)))
      return {bytes.size(), expected_++, hash};
  }
  if (left < layout_.chunk_size) return {left};
  const std::size_t span = std::max(4 * layout_.chunk_size, min_search_size);
  return search(read(file, position, std::min<std::uint64_t>(left, span)));
}

ByteView ChunkFinder::read(const File& file, std::uint64_t position, std::size_t size) {
  if (buffer_.size() < size) buffer_.resize(size);
  read_exactly(file, ByteSpan(buffer_).first(size), position);
  return ByteView(buffer_).first(size);
}

ChunkFinder::Row ChunkFinder::row_of(std::uint32_t chunk) const {
  const ByteView row = bytes_of(signature_.hashes()).subspan(chunk * chunk_row_size);
  return {load_short_hash(row), load_short_hash(row.subspan(short_hash_size)), chunk};
}

ChunkFinder::Found ChunkFinder::search(ByteView bytes) {
  const std::size_t window = layout_.chunk_size;
  const std::size_t last = bytes.size() - window;
  std::uint64_t rolling = rolling_hash(bytes.first(window));
  int false_matches = 0;
  for (std::size_t at = 0; false_matches < max_false_matches; ++at) {
    if (const std::uint64_t bit = rolling >> filter_shift_; (filter_[bit / 64] >> (bit % 64)) & 1) {
      const std::uint64_t top = rolling >> dropped_hash_bits;
      auto row = std::ranges::lower_bound(rows_, Row{top, 0, 0});
      if (row != rows_.end() && std::get<0>(*row) == top) {
        const Key hash = hash_chunk(bytes.subspan(at, window));
        row = std::ranges::lower_bound(rows_, Row{top, load_short_hash(hash), 0});
        if (row != rows_.end() && std::get<1>(*row) == load_short_hash(hash)) {
          expected_ = std::get<2>(*row);
          return at == 0 ? Found{window, expected_++, hash} : Found{at};
        }
        ++false_matches;
      }
    }
    if (at == last) break;
    rolling = (rolling + (bytes[at + window] - bytes[at] * first_weight_)) * rolling_factor;
  }
  return {last + 1};
}

}  // namespace warren::detail
