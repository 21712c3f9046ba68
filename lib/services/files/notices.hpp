// Items that do not arrive as they were listed, and the record that both ends keep of them.
#pragma once

#include <deque>

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Concerns one item, and the transfer goes on. Its words complete a sentence about the item.
class ItemError : public std::system_error {
 public:
  explicit ItemError(const std::string& reason,
                     wire::FileNotice::Kind kind = wire::FileNotice::FAILED)
      : std::system_error(Error::transfer_failed, reason), kind_(kind) {}

  wire::FileNotice::Kind kind() const { return kind_; }

 private:
  wire::FileNotice::Kind kind_;
};

wire::FileNotice make_notice(wire::FileNotice::Kind kind, std::string path, std::string text);
/// For an `ItemError`, or for the system's error, which gives "cannot be VERB: CAUSE". The peer is
/// not told where the files are kept.
wire::FileNotice notice_of(const std::system_error& error, std::string path, const char* verb);

/// Moves as many notices as one frame takes.
void fill_with_notices(google::protobuf::RepeatedPtrField<wire::FileNotice>& frame,
                       std::deque<wire::FileNotice>& waiting);

/// Keeps the lists of a transfer within their limits.
class NoticeLog {
 public:
  static constexpr std::size_t max_items = 100'000;
  static constexpr std::size_t max_text_bytes = 16 << 20;

  /// The notice may be a peer's.
  void record(const wire::FileNotice& notice, files::Transfer& transfer);
  /// The first item that was left out because of an error, and how many more were. Empty if none.
  std::string failures() const;

 private:
  std::size_t text_bytes_ = 0;
  std::uint64_t failures_ = 0;
  std::string first_failure_;
};

}  // namespace warren::detail
