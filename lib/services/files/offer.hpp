// What a sender announces, and the receiver's check that it keeps to that.
#pragma once

#include <set>

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Lists the top-level names in `hello`, or none if they are too many.
void list_roots(wire::FilesHello& hello, const std::vector<std::string>& roots);

/// Throws `Error::refused` if `hello` lists no names, and `protocol_violation` for impossible ones.
files::Offer read_offer(const NodeId& sender, const wire::FilesHello& hello);

/// Throws `Error::transfer_failed` unless it is of one file or stream.
void check_fits_sink(const wire::FilesHello& hello);
[[noreturn]] void throw_too_large(std::uint64_t max_size);

/// What a transfer may still bring.
class Quota {
 public:
  explicit Quota(std::uint64_t max_size) : bytes_(max_size) {}

  void hold_to_offer(const wire::FilesHello& hello);
  void hold_to_one_file();

  /// Throws `Error::transfer_failed` for an entry that no honest sender lists, and an `ItemError`
  /// for one that there is no room for: a file may have grown since it was counted. Returns the
  /// size that it may have, which for a stream is all that was left.
  std::uint64_t charge(const wire::FileEntry& entry);

 private:
  std::optional<std::set<std::string>> roots_;
  bool one_file_ = false;
  std::uint64_t files_ = UINT64_MAX;
  std::uint64_t bytes_;
};

}  // namespace warren::detail
