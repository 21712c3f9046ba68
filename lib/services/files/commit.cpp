#include "lib/services/files/commit.hpp"

#include "lib/services/files/names.hpp"

namespace warren::detail {
namespace {

// Up to this many entries are synced one by one. More go in one sync of the file system, which is
// far quicker for many files, but waits for other programs' data too.
constexpr std::size_t max_synced_singly = 8;
// Among the partial files, none of which has such a name.
constexpr const char* replacing_link = "link";

class Committer {
 public:
  Committer(const Store& store, bool syncs, Advance& advance)
      : store_(store),
        partials_(store.partials().folder()),
        cursor_(store.cursor(syncs)),
        syncs_(syncs),
        advance_(advance) {}

  void commit(const wire::FileEntry& entry, const IncomingItem& item) {
    if (entry.folder()) return entry.opens() ? open_folder(entry, item) : close_folder(entry, item);
    const auto [parent, leaf] = split_leaf(entry.path());
    // Only version 1 has files whose folder was not listed before them.
    const Folder& folder = cursor_.make(parent, entry.has_permissions() ? owner_permissions : 0777);
    std::string name;
    if (is_link(entry)) {
      name = place_link(entry, folder, leaf);
    } else if (item.action == IncomingItem::Action::store) {
      name = place_file(entry, item, folder, leaf);
    } else {
      name = item.present;
      if (syncs_ && item.action == IncomingItem::Action::compare)
        folder.open_to_read(name, entry.path()).sync();
      if (item.changes_permissions) folder.set_permissions(name, item.permissions);
    }
    if (syncs_) folder.sync();
    if (name != leaf)
      note_renamed(entry, cursor_.stored_path() + (parent.empty() ? "" : "/") + name);
  }

 private:
  using Make = std::function<bool(const std::string&)>;

  /// Its owner keeps every right until it is closed, or nothing could be put in it.
  void open_folder(const wire::FileEntry& entry, const IncomingItem& item) {
    const Permissions wanted = item.permissions | owner_permissions;
    const Folder& folder = cursor_.make(entry.path(), wanted);
    if (item.own_folder) narrow(folder, wanted);
    note_if_folder_is_renamed(entry);
  }

  void close_folder(const wire::FileEntry& entry, const IncomingItem& item) {
    const Folder* folder = nullptr;
    if (!entry.has_permissions()) {
      folder = &cursor_.make(entry.path(), item.permissions);
      note_if_folder_is_renamed(entry);
    } else {
      try {
        folder = cursor_.find(entry.path());
      } catch (const std::system_error&) {
        // It was named when it could not be opened.
        return;
      }
    }
    if (folder == nullptr) return;
    // A folder that was here before may belong to someone else, and then keeps its time.
    folder->set_modified(modified_time(entry));
    if (item.own_folder) narrow(*folder, item.permissions);
  }

  static void narrow(const Folder& folder, Permissions permissions) {
    const std::optional<FileStatus> status = folder.status();
    if (!status) return;
    const Permissions wanted = narrowed_permissions(status->permissions, permissions);
    if (wanted != status->permissions) folder.set_permissions(wanted);
  }

  std::string place_file(const wire::FileEntry& entry, const IncomingItem& item,
                         const Folder& folder, const std::string& leaf) {
    if (syncs_) store_.partials().reopen(item.partial, entry.path(), item.permissions).sync();
    const auto [name, taken] = place(leaf, [&](const std::string& free) {
      return partials_.move_file(item.partial, folder, free, entry.path());
    });
    if (taken) partials_.replace_file(item.partial, folder, name, entry.path());
    return name;
  }

  std::string place_link(const wire::FileEntry& entry, const Folder& folder,
                         const std::string& leaf) {
    const std::string& target = entry.link_target();
    try {
      const auto [name, taken] = place(leaf, [&](const std::string& free) {
        return folder.read_link(free) == target ||
               folder.make_link(free, target, modified_time(entry));
      });
      if (taken) {
        partials_.remove_file(replacing_link);
        partials_.make_link(replacing_link, target, modified_time(entry));
        partials_.replace_file(replacing_link, folder, name, entry.path());
      }
      return name;
    } catch (const std::system_error& error) {
      if (error.code() != std::errc::operation_not_supported) throw;
      throw ItemError("is a link, and the receiver's disk has none", wire::FileNotice::UNSUPPORTED);
    }
  }

  /// The name that `make` has given the item, or that of what it has yet to replace.
  std::pair<std::string, bool> place(const std::string& leaf, const Make& make) {
    const files::IfExists if_exists = store_.if_exists();
    for (int number = 0; number <= FolderCursor::max_number; ++number) {
      const FolderCursor::Spot spot =
          cursor_.create(number == 0 ? leaf : numbered_name(leaf, number), make);
      // An item that is there already may count as made.
      if (!spot.present || (spot.present->kind == FileStatus::Kind::link && make(spot.name)))
        return {spot.name, false};
      if (if_exists == files::IfExists::replace && spot.present->kind != FileStatus::Kind::folder)
        return {spot.name, true};
      if (if_exists != files::IfExists::rename) break;
    }
    throw_name_taken(if_exists);
  }

  void note_if_folder_is_renamed(const wire::FileEntry& entry) {
    const std::string stored = cursor_.stored_path();
    if (split_leaf(stored).second != split_leaf(entry.path()).second) note_renamed(entry, stored);
  }

  void note_renamed(const wire::FileEntry& entry, std::string stored) {
    advance_.notices.push_back(
        make_notice(wire::FileNotice::RENAMED, entry.path(), std::move(stored)));
  }

  const Store& store_;
  const Folder& partials_;
  FolderCursor cursor_;
  bool syncs_;
  Advance& advance_;
};

}  // namespace

Advance commit_to_store(const Store& store,
                        const std::vector<std::shared_ptr<IncomingBatch>>& batches) {
  std::size_t entries = 0;
  bool has_new_content = false;
  for (const auto& batch : batches) {
    for (int i = 0; i < batch->list.entries_size(); ++i) {
      const wire::FileEntry& entry = batch->list.entries(i);
      entries += entry.opens() ? 0 : 1;
      has_new_content |=
          has_content(entry) && batch->items[i].action == IncomingItem::Action::store;
    }
  }
  const bool sync_each = entries <= max_synced_singly || !Folder::can_sync_file_system();
  if (!sync_each && has_new_content) store.root().sync_file_system("the received files");
  Advance advance;
  Committer committer(store, sync_each, advance);
  for (const auto& batch : batches) {
    for (int i = 0; i < batch->list.entries_size(); ++i) {
      try {
        if (batch->items[i].action != IncomingItem::Action::none)
          committer.commit(batch->list.entries(i), batch->items[i]);
      } catch (const std::system_error& error) {
        batch->drop_for(error, "stored", i, advance);
      }
    }
  }
  if (!sync_each) store.root().sync_file_system("the received files");
  return advance;
}

}  // namespace warren::detail
