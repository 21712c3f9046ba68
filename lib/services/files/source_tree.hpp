// The sender's walk over files and folders.
#pragma once

#include "crypto/src/primitives.hpp"
#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Walks what is to be sent, holding one open folder for each level. A folder comes after its
/// contents, so that its time can be set last. Links are followed only where the user named them.
class SourceTree {
 public:
  struct Item {
    std::filesystem::path source;
    wire::FileEntry entry;
  };

  struct Batch {
    wire::FileBatch list;
    /// One for each entry.
    std::vector<std::filesystem::path> sources;
    /// The sum of the files' sizes.
    std::uint64_t bytes = 0;
    /// What the receiver has of each entry, once it has answered.
    std::vector<std::uint64_t> offsets;
  };

  /// Throws if a path is missing, is neither file nor folder, or shares its name with another.
  explicit SourceTree(const std::vector<std::filesystem::path>& paths);

  /// The same for the same names at the top.
  Key name() const;
  /// The names at the top, a folder's with a slash at its end.
  std::vector<std::string> roots() const;
  std::optional<Item> next();
  /// Empty once the walk has ended.
  Batch next_batch(std::size_t max_entries);
  std::uint64_t skipped() const { return skipped_; }

 private:
  struct Level {
    Item folder;
    std::filesystem::directory_iterator children;
  };

  std::vector<Item> roots_;
  std::size_t next_root_ = 0;
  std::vector<Level> levels_;
  std::uint64_t skipped_ = 0;
};

/// Whether the file still is what `entry` says.
bool matches(const wire::FileEntry& entry, const File& file);

}  // namespace warren::detail
