// The trailer after a file's bytes, which both ends work out.
#pragma once

#include "lib/services/files/frames.hpp"
#include "lib/services/files/sha256.hpp"

namespace warren::detail {

/// The stream authenticates what travels, so a hash has only to show that what the receiver held
/// already is the sender's. It is cryptographic because another sender may have put that there.
///
/// In version 2 the trailer is the SHA-256 of the held bytes. If there are none it is a zero byte,
/// the sender's word that the file did not change. In version 1 it is the SHA-256 of the file.
class FileCheck {
 public:
  static std::size_t trailer_size(FilesVersion version, std::uint64_t held);

  explicit FileCheck(FilesVersion version) : version_(version) {}

  /// Allows for some milliseconds of hashing, so that a caller stays quick to cancel.
  void begin_step();
  void begin_file(std::uint64_t size, std::uint64_t held);

  /// Hashes the held bytes that are due when the transfer is at `position`: in version 2 a share,
  /// so that the link is busy meanwhile. False if that needs another step.
  bool catch_up(const File& file, std::uint64_t position);
  /// The next bytes that travel.
  void add(ByteView bytes);

  std::size_t trailer_size() const { return trailer_size(version_, held_); }
  /// Once it has caught up with the file's end. Valid until the next call.
  ByteView finish();

 private:
  FilesVersion version_;
  Sha256 hash_;
  std::uint64_t size_ = 0;
  std::uint64_t held_ = 0;
  std::uint64_t hashed_ = 0;
  std::uint64_t budget_ = 0;
  Bytes buffer_;
  Key trailer_{};
};

}  // namespace warren::detail
