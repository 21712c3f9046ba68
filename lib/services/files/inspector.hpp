// Looks at what the receiver has of a batch, and works out its answer.
#pragma once

#include "lib/services/files/incoming_batch.hpp"
#include "lib/services/files/store.hpp"

namespace warren::detail {

/// Takes the batches of one transfer in order. Every call may block.
class Inspector {
 public:
  /// Without a store the content goes to a sink, which has nothing yet.
  Inspector(std::shared_ptr<Store> store, FilesVersion version)
      : store_(std::move(store)), version_(version) {}

  /// Decides on each item that is not left out already. Throws for an entry that no honest sender
  /// lists, and if the rest would not fit on the disk.
  Advance inspect(IncomingBatch& batch);
  /// Follows that, to add the signatures to the answer. False if it needs another step.
  bool sign(IncomingBatch& batch);

 private:
  /// One whose contents are being listed.
  struct OpenFolder {
    std::size_t path_size = 0;
    /// Who cannot enter the sender's folder but can enter the one here, and so is denied its items.
    Permissions withheld = 0;
    bool own = false;
  };

  void inspect_item(const wire::FileEntry& entry, IncomingItem& item, FolderCursor& cursor);
  void inspect_folder(const wire::FileEntry& entry, IncomingItem& item, FolderCursor& cursor);
  void inspect_file(const wire::FileEntry& entry, IncomingItem& item, FolderCursor& cursor);
  /// These two say whether the file that is there may do in place of the entry's.
  bool may_keep(const wire::FileEntry& entry, IncomingItem& item,
                const FolderCursor::Spot& spot) const;
  static bool has_numbered_copy(const wire::FileEntry& entry, IncomingItem& item,
                                FolderCursor& cursor);
  void check_room(const IncomingBatch& batch) const;
  void answer(IncomingBatch& batch) const;

  std::shared_ptr<Store> store_;
  FilesVersion version_;
  std::vector<OpenFolder> open_;
  /// Each of `open_` has the start of this as its path.
  std::string open_path_;
  int signed_ = 0;
  std::optional<SignatureMaker> signing_;
};

}  // namespace warren::detail
