// The sender's walk over files and folders.
#pragma once

#include <deque>

#include "crypto/src/primitives.hpp"
#include "lib/services/files/exclusions.hpp"
#include "lib/services/files/frames.hpp"
#include "lib/src/platform/folder.hpp"

namespace warren::detail {

/// What the application asks to have sent: paths, or a stream.
struct Selection {
  std::vector<std::filesystem::path> paths;
  files::SendOptions options;
  /// Its name is in the options.
  files::Source stream;
};

/// Walks a selection, holding one open folder for each level. A folder comes before its contents,
/// for its permissions, and again after them, for its time. Links that the user named are followed.
class SourceTree {
 public:
  struct Batch {
    /// No entries, and `last` is not set, if all that it came upon is left out.
    wire::FileBatch list;
    /// One for each entry.
    std::vector<std::filesystem::path> sources;
    /// The sum of the files' sizes.
    std::uint64_t bytes = 0;
    /// What is left out.
    std::vector<wire::FileNotice> notices;
    /// The walk has ended, and this has nothing.
    bool last = false;
    /// The receiver's, once it has answered.
    wire::FilesReply answer;
  };

  /// Throws if a path is missing, is neither file nor folder or shares its name with another, and
  /// if none can be sent.
  explicit SourceTree(const Selection& selection);

  /// The same for the same names at the top.
  Key name() const;
  /// The names at the top, a folder's with a slash at its end.
  std::vector<std::string> roots() const;
  /// Without `with_links` it ends before the first link.
  Batch next_batch(int max_entries, bool with_links = true);

 private:
  struct Item {
    std::filesystem::path source;
    wire::FileEntry entry;
    FileStatus status;
  };

  struct Level {
    Item folder;
    FolderListing children;
  };

  void add_roots(const Selection& selection);
  void add_stream(const std::string& name);
  /// Looks at one more item. False once the walk has ended.
  bool step(Batch& batch);
  void visit_child(const std::filesystem::path& source, Batch& batch);
  /// Makes it the next item, and enters it if it is a folder.
  void take(Item item);
  /// The target to send for a link. Throws an `ItemError` if it leads outside.
  std::string target_inside(const Item& link) const;

  Exclusions exclusions_;
  bool follow_links_;
  std::vector<Item> roots_;
  std::size_t next_root_ = 0;
  /// They come last, so that the first batch has entries.
  std::deque<wire::FileNotice> unreadable_roots_;
  std::vector<Level> levels_;
  std::optional<Item> next_;
};

/// Whether the file still is what `entry` says.
bool matches(const wire::FileEntry& entry, const File& file);

}  // namespace warren::detail
