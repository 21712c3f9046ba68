// The receiver's disk, for one transfer.
#pragma once

#include "lib/services/files/folder_cursor.hpp"
#include "lib/services/files/partial_files.hpp"

namespace warren::detail {

/// Every call may block. The const ones may run on several threads at once.
class Store {
 public:
  Store(std::filesystem::path folder, files::IfExists if_exists, const NodeId& sender,
        const Key& transfer);

  /// False while another transfer of the same name holds it.
  bool lock();

  files::IfExists if_exists() const { return if_exists_; }
  const Folder& root() const { return root_; }
  PartialFiles& partials() { return partials_; }
  const PartialFiles& partials() const { return partials_; }
  FolderCursor cursor(bool syncs = false) const {
    return {root_, {ignores_case_, if_exists_ == files::IfExists::rename, syncs}};
  }
  /// The file called `name` in the folder that holds `path`, for reading.
  static File open_beside(FolderCursor& cursor, const std::string& path, const std::string& name);

  /// What `size` bytes with these holes take here.
  std::uint64_t room_for(std::uint64_t size, std::uint64_t holes) const;
  /// These two throw if the disk is too full. The second counts all that is already under the
  /// offered names as part of the transfer, since only the batches tell what really is.
  void check_room(std::uint64_t bytes) const;
  void check_room(const wire::FilesHello& hello) const;

 private:
  std::filesystem::path folder_;
  files::IfExists if_exists_;
  Folder root_;
  PartialFiles partials_;
  bool ignores_case_ = false;
};

}  // namespace warren::detail
