// The hash after a file's last piece, which both ends work out.
#pragma once

#include "lib/services/files/frames.hpp"
#include "lib/services/files/sha256.hpp"

namespace warren::detail {

/// The stream authenticates what travels, so a hash has only to show that what the receiver held
/// already is the sender's. It is cryptographic because another sender may have put that there.
///
/// In version 2 it is the SHA-256 of the held bytes, followed, if chunks were copied, by the
/// SHA-256 of their hashes. With neither it is empty. In version 1 it is the SHA-256 of the file.
class FileCheck {
 public:
  explicit FileCheck(FilesVersion version) : version_(version) {}

  /// Allows for `bytes_in_a_step` of hashing and of the caller's own work.
  void begin_step() { budget_ = bytes_in_a_step; }
  void spend(std::uint64_t bytes) { budget_ -= std::min(budget_, bytes); }
  bool step_is_over() const { return budget_ == 0; }

  void begin_file(std::uint64_t size, std::uint64_t held);
  /// Hashes the held bytes that are due when the transfer is at `position`: in version 2 a share,
  /// so that the link is busy meanwhile. False if that needs another step.
  bool catch_up(const File& file, std::uint64_t position);
  /// The next bytes that travel.
  void add(ByteView bytes);
  void add_copied(const Key& chunk_hash);
  /// Once it has caught up with the file's end.
  std::string finish();

 private:
  FilesVersion version_;
  Sha256 hash_;
  std::optional<Sha256> copied_;
  std::uint64_t size_ = 0;
  std::uint64_t held_ = 0;
  std::uint64_t hashed_ = 0;
  std::uint64_t budget_ = 0;
  Bytes buffer_;
};

/// Fills `out`. Throws an `ItemError` if the file has become too short for that.
void read_exactly(const File& file, ByteSpan out, std::uint64_t offset);
[[noreturn]] void throw_file_changed();

}  // namespace warren::detail
