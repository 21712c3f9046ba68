// What both ends of a file transfer share.
#pragma once

#include <warren/files.hpp>
#include <warren/files.pb.h>

#include "lib/src/core/frame_stream.hpp"
#include "lib/src/platform/file.hpp"

namespace warren::detail {

using namespace std::chrono_literals;

inline constexpr std::string_view files_service = "warren/files/1";

/// In version 1 the two ends take turns, every file is hashed, and the first error ends it all. In
/// version 2 batches are announced ahead, content travels in blocks that may be compressed, only
/// what the receiver had already is hashed, and either end can leave an item out.
enum class FilesVersion : std::uint8_t { v1 = 1, v2 = 2 };

inline FilesVersion agree_on_version(std::uint32_t peers) {
  return peers >= 2 ? FilesVersion::v2 : FilesVersion::v1;
}

/// A batch's files wait under partial names until it ends.
inline constexpr int max_batch_entries = 4096;
inline constexpr std::uint64_t batch_data_bytes = 256 << 20;
/// Batches that are announced, from the oldest whose content has not all been sent.
inline constexpr std::size_t max_open_batches = 8;
inline constexpr std::size_t max_frame_size = 1 << 20;
/// A block costs each end one call on another thread, which must be little beside its bytes.
inline constexpr std::size_t max_block_size = 4 << 20;
inline constexpr int max_block_pieces = 8192;
/// What a compressed block may expand to.
inline constexpr std::size_t max_expanded_size = 1 << 20;
/// About how long a block takes to travel, so that progress is smooth on any link.
inline constexpr std::chrono::milliseconds block_duration = 50ms;
/// What one call on another thread may hash or copy: some milliseconds, so that it is quick to
/// cancel.
inline constexpr std::uint64_t bytes_in_a_step = 16 << 20;

inline FileTime modified_time(const wire::FileEntry& entry) {
  return {entry.modified_seconds(), entry.modified_nanoseconds()};
}

inline bool is_link(const wire::FileEntry& entry) { return !entry.link_target().empty(); }
inline bool has_content(const wire::FileEntry& entry) { return !entry.folder() && !is_link(entry); }
inline bool is_stream(const wire::FileEntry& entry) { return entry.size() == files::unknown_size; }
/// 0 for a stream, and for what is no file.
inline std::uint64_t listed_size(const wire::FileEntry& entry) {
  return has_content(entry) && !is_stream(entry) ? entry.size() : 0;
}

/// A peer's reason for ending a transfer, safe to print.
inline std::string peers_words(const std::string& text) { return printable(text.substr(0, 1024)); }

[[noreturn]] inline void throw_files_violation(const char* what) {
  throw std::system_error(Error::protocol_violation, what);
}

/// What one step of listing, reading or writing adds to a transfer. A step that takes something
/// back wraps around.
struct Advance {
  void reuse(std::uint64_t size) {
    bytes += size;
    reused_bytes += size;
  }

  /// Of the last file that was begun, if any.
  std::string path;
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
  std::uint64_t reused_bytes = 0;
  std::vector<wire::FileNotice> notices;
};

}  // namespace warren::detail
