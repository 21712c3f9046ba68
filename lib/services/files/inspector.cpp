#include "lib/services/files/inspector.hpp"

#include "lib/services/files/names.hpp"

namespace warren::detail {
namespace {

using ItemAction = IncomingItem::Action;

// With their 12 bytes each and the rest of the answer, these fit in a frame.
constexpr double max_batch_chunks = 60'000;
// For a smaller file the hashes would cost about as much as they save.
constexpr std::uint64_t min_delta_size = 256;

void check_entry(const wire::FileEntry& entry, FilesVersion version) {
  if (!is_allowed_path(entry.path())) {
    throw std::system_error(
        Error::transfer_failed,
        "the name \"" + printable(entry.path().substr(0, 200)) + "\" is not allowed");
  }
  if (entry.modified_nanoseconds() >= std::nano::den ||
      (entry.size() > INT64_MAX && (!is_stream(entry) || version == FilesVersion::v1)))
    throw_files_violation("an entry has an impossible size or time");
  if (entry.folder() && is_link(entry)) throw_files_violation("an entry is of two kinds");
}

/// Never set-user-ID or set-group-ID.
Permissions listed_permissions(const wire::FileEntry& entry) {
  if (entry.has_permissions()) return entry.permissions() & (entry.folder() ? 01777 : 0777);
  return entry.folder() || entry.executable() ? 0777 : 0666;
}

/// Whether `stored` is what a disk with coarse times, of up to 2 s, makes of `exact`.
bool is_rounded_time(FileTime stored, FileTime exact) {
  return stored == exact ||
         (stored.nanoseconds % 10'000'000 == 0 &&
          (stored.seconds == exact.seconds ||
           (stored.seconds < exact.seconds && stored.seconds + 1 == exact.seconds)));
}

bool is_file_of_size(const FolderCursor::Spot& spot, const wire::FileEntry& entry) {
  return spot.present->kind == FileStatus::Kind::file && spot.present->size == entry.size();
}

void compare_with(IncomingItem& item, const FolderCursor::Spot& spot) {
  item.action = ItemAction::compare;
  item.held = spot.present->size;
  item.present = spot.name;
}

/// Half of the chunks are shared out evenly and half by size, so that no file gets too few.
void divide_bases(IncomingBatch& batch) {
  double files = 0;
  double bytes = 0;
  for (const IncomingItem& item : batch.items) {
    files += item.basis.size > 0 ? 1 : 0;
    bytes += static_cast<double>(item.basis.size);
  }
  for (IncomingItem& item : batch.items) {
    if (item.basis.size == 0) continue;
    const double share = (1 / files + static_cast<double>(item.basis.size) / bytes) / 2;
    item.basis = ChunkLayout::for_file(item.basis.size,
                                       static_cast<std::uint64_t>(share * max_batch_chunks));
  }
}

}  // namespace

Advance Inspector::inspect(IncomingBatch& batch) {
  Advance advance;
  for (const wire::FileEntry& entry : batch.list.entries()) check_entry(entry, version_);
  if (store_) {
    FolderCursor cursor = store_->cursor();
    for (int i = 0; i < batch.list.entries_size(); ++i) {
      try {
        if (batch.items[i].action != ItemAction::none)
          inspect_item(batch.list.entries(i), batch.items[i], cursor);
      } catch (const std::system_error& error) {
        batch.drop_for(error, "stored", i, advance);
      }
    }
    check_room(batch);
    divide_bases(batch);
  }
  answer(batch);
  signed_ = 0;
  return advance;
}

void Inspector::inspect_item(const wire::FileEntry& entry, IncomingItem& item,
                             FolderCursor& cursor) {
  const std::string& path = entry.path();
  const auto holds_it = [&](const OpenFolder& folder) {
    return path.size() > folder.path_size && path[folder.path_size] == '/' &&
           path.compare(0, folder.path_size, open_path_, 0, folder.path_size) == 0;
  };
  for (; !open_.empty() && !holds_it(open_.back()); open_.pop_back())
    item.own_folder = open_.back().own && open_path_.compare(0, open_.back().path_size, path) == 0;
  item.permissions = listed_permissions(entry) & ~(open_.empty() ? 0 : open_.back().withheld);
  if (has_content(entry)) {
    inspect_file(entry, item, cursor);
  } else if (entry.folder()) {
    if (entry.opens()) inspect_folder(entry, item, cursor);
  } else if (!link_stays_inside(path, entry.link_target())) {
    throw ItemError("is a link that points outside the folder", wire::FileNotice::UNSUPPORTED);
  }
}

void Inspector::inspect_folder(const wire::FileEntry& entry, IncomingItem& item,
                               FolderCursor& cursor) {
  const Folder* folder = cursor.find(entry.path());
  item.own_folder = folder == nullptr || store_->if_exists() == files::IfExists::replace;
  Permissions withheld = open_.empty() ? 0 : open_.back().withheld;
  if (!item.own_folder) {
    const Permissions present =
        folder->status().value_or(FileStatus{.permissions = 0777}).permissions;
    for (const Permissions users : {070U, 07U}) {
      if ((present & ~item.permissions & users & 011) != 0) withheld |= users;
    }
  }
  open_path_ = entry.path();
  open_.push_back({open_path_.size(), withheld, item.own_folder});
}

void Inspector::inspect_file(const wire::FileEntry& entry, IncomingItem& item,
                             FolderCursor& cursor) {
  const files::IfExists if_exists = store_->if_exists();
  const auto [parent, leaf] = split_leaf(entry.path());
  const FolderCursor::Spot spot = cursor.find(parent) ? cursor.locate(leaf) : FolderCursor::Spot();
  item.partial = PartialFiles::name_for(entry);
  const std::optional<std::uint64_t> partial = store_->partials().claim(item.partial);
  item.had_partial = partial.has_value();
  if (partial && *partial <= listed_size(entry)) item.held = *partial;
  if (!spot.present) return;

  if (if_exists == files::IfExists::fail || if_exists == files::IfExists::skip) {
    if (!may_keep(entry, item, spot)) throw_name_taken(if_exists);
    return;
  }
  // A partial file shows that what is there has been found to differ.
  if (if_exists == files::IfExists::rename) {
    if (!partial && !has_numbered_copy(entry, item, cursor)) may_keep(entry, item, spot);
    return;
  }
  if (spot.present->kind == FileStatus::Kind::folder) throw_name_taken(if_exists);
  if (spot.present->kind != FileStatus::Kind::file || (!partial && may_keep(entry, item, spot)))
    return;
  if (!entry.has_permissions()) item.permissions &= spot.present->permissions | owner_permissions;
  // An empty one is left where copying from it has gone wrong.
  if (version_ != FilesVersion::v1 && partial != 0U &&
      std::min(spot.present->size, listed_size(entry) - item.held) >= min_delta_size) {
    item.present = spot.name;
    item.basis.size = spot.present->size;
  }
}

bool Inspector::may_keep(const wire::FileEntry& entry, IncomingItem& item,
                         const FolderCursor::Spot& spot) const {
  const bool replaces = store_->if_exists() == files::IfExists::replace;
  if (!is_file_of_size(spot, entry) ||
      (replaces && !is_rounded_time(spot.present->modified, modified_time(entry))))
    return false;
  compare_with(item, spot);
  if (replaces && version_ != FilesVersion::v1 && spot.present->modified == modified_time(entry)) {
    item.action = ItemAction::unchanged;
    item.held = 0;
  }
  item.changes_permissions = replaces && entry.has_permissions() &&
                             narrowed_permissions(spot.present->permissions, item.permissions) !=
                                 spot.present->permissions;
  if (item.changes_permissions)
    item.permissions = narrowed_permissions(spot.present->permissions, item.permissions);
  return true;
}

bool Inspector::has_numbered_copy(const wire::FileEntry& entry, IncomingItem& item,
                                  FolderCursor& cursor) {
  const std::string leaf = split_leaf(entry.path()).second;
  for (int number = 1; number <= FolderCursor::max_number; ++number) {
    const FolderCursor::Spot spot = cursor.locate(numbered_name(leaf, number));
    if (!spot.present) break;
    if (is_file_of_size(spot, entry) &&
        is_rounded_time(spot.present->modified, modified_time(entry)))
      compare_with(item, spot);
  }
  return item.action == ItemAction::compare;
}

void Inspector::check_room(const IncomingBatch& batch) const {
  std::uint64_t missing = 0;
  for (int i = 0; i < batch.list.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.list.entries(i);
    if (batch.items[i].action != ItemAction::store) continue;
    missing += store_->room_for(listed_size(entry) - batch.items[i].held, entry.holes());
    missing = std::min<std::uint64_t>(missing, INT64_MAX);
  }
  store_->check_room(missing);
}

void Inspector::answer(IncomingBatch& batch) const {
  batch.answer.set_version(static_cast<std::uint32_t>(version_));
  for (int i = 0; i < batch.list.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.list.entries(i);
    const IncomingItem& item = batch.items[i];
    auto need = has_content(entry) ? wire::FilesReply::CONTENT : wire::FilesReply::NOTHING;
    std::uint64_t offset = item.held;
    if (item.action == ItemAction::unchanged) need = wire::FilesReply::UNCHANGED;
    // In version 1 the least that can travel of a file is its hash.
    if (item.action == ItemAction::none)
      offset = version_ == FilesVersion::v1 ? listed_size(entry) : 0;
    if (item.action == ItemAction::none && version_ != FilesVersion::v1)
      need = wire::FilesReply::NOTHING;
    batch.answer.add_offsets(offset);
    batch.answer.add_needs(need);
  }
}

bool Inspector::sign(IncomingBatch& batch) {
  if (!store_) return true;
  FolderCursor cursor = store_->cursor();
  for (auto budget = static_cast<std::int64_t>(bytes_in_a_step);
       signed_ < batch.list.entries_size(); ++signed_) {
    IncomingItem& item = batch.items[signed_];
    if (item.basis.size == 0) continue;
    try {
      if (!signing_) {
        signing_.emplace(
            Store::open_beside(cursor, batch.list.entries(signed_).path(), item.present),
            item.basis);
      }
      std::optional<wire::FileSignature> signature = signing_->step(budget);
      if (!signature) return false;
      signature->set_entry(signed_);
      *batch.answer.add_signatures() = std::move(*signature);
    } catch (const std::system_error&) {
      // All of the file travels, then.
      item.basis = {};
    }
    signing_.reset();
  }
  return true;
}

}  // namespace warren::detail
