// What both ends of a file transfer share.
#pragma once

#include <warren/files.hpp>
#include <warren/files.pb.h>

#include "lib/services/files/sha256.hpp"
#include "lib/src/core/frame_stream.hpp"
#include "lib/src/platform/file.hpp"

namespace warren::detail {

using namespace std::chrono_literals;

inline constexpr std::string_view files_service = "warren/files/1";
/// A batch costs one round trip and one sync. Its files wait under partial names until it ends.
inline constexpr std::size_t max_batch_entries = 4096;
inline constexpr std::uint64_t batch_data_bytes = 256 << 20;
inline constexpr std::size_t max_frame_size = 1 << 20;
inline constexpr std::size_t file_chunk_size = FrameStream::chunk_size;

inline FileTime modified_time(const wire::FileEntry& entry) {
  return {entry.modified_seconds(), entry.modified_nanoseconds()};
}

/// Feeds the first `size` bytes of a file to `hash`, letting the node work in between.
Task<> hash_prefix(Node& node, const File& file, std::uint64_t size, Sha256& hash);

}  // namespace warren::detail
