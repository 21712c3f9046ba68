// What a sender announces, and the receiver's check that it keeps to that.
#pragma once

#include <set>

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Lists the top-level names in `hello`, or none if they are too many.
void list_roots(wire::FilesHello& hello, const std::vector<std::string>& roots);

/// Throws `Error::refused` if `hello` lists no names, and `protocol_violation` for impossible ones.
files::Offer read_offer(const NodeId& sender, const wire::FilesHello& hello);

/// What is left of an offer that was approved.
class Quota {
 public:
  explicit Quota(const wire::FilesHello& hello);

  /// Throws `Error::transfer_failed` if the offer does not cover `entry`.
  void charge(const wire::FileEntry& entry);

 private:
  std::set<std::string> roots_;
  std::uint64_t files_;
  std::uint64_t bytes_;
};

}  // namespace warren::detail
