#include "lib/services/files/partial_files.hpp"

#include "lib/services/files/names.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t max_surveyed_folders = 4096;

std::string short_hex(const Key& hash, std::size_t size) {
  return to_hex(ByteView(hash).first(size));
}

Folder private_folder_in(const Folder& parent, const std::string& name) {
  parent.make_folder(name, name, owner_permissions);
  return parent.open_folder(name, name);
}

void remove_files_in(const Folder& folder) {
  for (const std::string& name : folder.names()) folder.remove_file(name);
}

std::optional<std::uint64_t> size_of_file_in(const Folder& folder, const std::string& name) {
  std::error_code ignored;
  const std::optional<FileStatus> status = folder.find(name, ignored);
  if (!status || status->kind != FileStatus::Kind::file) return std::nullopt;
  return status->size;
}

}  // namespace

Permissions narrowed_permissions(Permissions present, Permissions wanted) {
  constexpr Permissions sticky = 01000;
  return (present & (wanted | sticky)) | (wanted & (owner_permissions | sticky));
}

std::string PartialFiles::name_for(const wire::FileEntry& entry) {
  const Key whole =
      derive("warren partial",
             {bytes_of(entry.path()), encode(entry.size()), encode(entry.modified_seconds()),
              encode(entry.modified_nanoseconds()), encode(entry.executable())});
  return short_hex(derive("warren partial path", {bytes_of(entry.path())}), 8) + "-" +
         short_hex(whole, 16);
}

PartialFiles::PartialFiles(const Folder& root, const NodeId& sender, const Key& transfer)
    : root_(root),
      senders_prefix_("2-" + short_hex(derive("warren partial sender", {sender.bytes()}), 16) +
                      "-"),
      own_name_(senders_prefix_ + short_hex(transfer, 16)),
      released_name_("1-" + short_hex(transfer, 16)) {}

PartialFiles::~PartialFiles() {
  if (!own_) return;
  for (const std::string& other : others_) remove_if_idle(other, false);
  all_.remove_empty_folder(own_name_);
  // Windows keeps a name until nothing has it open.
  own_ = {};
  all_ = {};
  root_.remove_empty_folder(partial_folder);
}

bool PartialFiles::lock() {
  try {
    all_ = private_folder_in(root_, partial_folder);
    Folder own = private_folder_in(all_, own_name_);
    if (!own.try_lock()) return false;
    own_ = std::move(own);
  } catch (const std::system_error& error) {
    // A transfer that was ending has just removed the folders.
    if (error.code() != std::errc::no_such_file_or_directory) throw;
    return false;
  }
  survey();
  return true;
}

void PartialFiles::survey() {
  const std::int64_t now = std::chrono::system_clock::now().time_since_epoch() / 1s;
  own_.set_modified({now});
  const auto learn = [this](const Folder& folder, const std::string& folder_name) {
    for (const std::string& name : folder.names(max_known - known_.size()))
      known_.emplace(name.substr(0, name.find('-')), Place{folder_name, name});
  };
  learn(own_, own_name_);
  for (const std::string& name : all_.names(max_surveyed_folders)) {
    if (name == own_name_ || !(name.starts_with("1-") || name.starts_with("2-"))) continue;
    std::error_code ignored;
    const std::optional<FileStatus> status = all_.find(name, ignored);
    if (name != released_name_ && status && status->modified.seconds < now - max_age / 1s) {
      remove_if_idle(name, true);
    } else if (name == released_name_ || name.starts_with(senders_prefix_)) {
      others_.push_back(name);
      if (const std::optional<Folder> other = idle_folder(name)) learn(*other, name);
    }
  }
}

std::optional<Folder> PartialFiles::idle_folder(const std::string& name) const {
  try {
    std::optional<Folder> folder = all_.find_folder(name, name);
    if (folder && folder->try_lock()) return folder;
    return std::nullopt;
  } catch (const std::system_error&) {
    return std::nullopt;
  }
}

void PartialFiles::remove_if_idle(const std::string& name, bool with_files) const {
  const std::optional<Folder> folder = idle_folder(name);
  if (!folder) return;
  if (with_files) remove_files_in(*folder);
  all_.remove_empty_folder(name);
}

std::optional<std::uint64_t> PartialFiles::claim(const std::string& name) {
  if (known_.empty()) return std::nullopt;
  const std::size_t dash = name.find('-');
  const std::string released = name.substr(dash + 1);
  bool found = false;
  for (const std::string& key : {name.substr(0, dash), released}) {
    while (const auto node = known_.extract(key)) {
      const Place& place = node.mapped();
      const bool fits = place.name == name || place.name == released;
      found |= fits;
      if (place.folder == own_name_) {
        if (!fits) own_.remove_file(place.name);
      } else if (const std::optional<Folder> other = idle_folder(place.folder)) {
        if (!fits || !size_of_file_in(*other, place.name) ||
            !other->move_file(place.name, own_, name, name))
          other->remove_file(place.name);
      }
    }
  }
  return found ? size_of_file_in(own_, name) : std::nullopt;
}

File PartialFiles::create(const std::string& name, std::string shown,
                          Permissions permissions) const {
  return own_.open_to_write(name, std::move(shown), {.truncate = true, .permissions = permissions});
}

File PartialFiles::reopen(const std::string& name, std::string shown,
                          Permissions permissions) const {
  std::error_code ignored;
  const std::optional<FileStatus> status = own_.find(name, ignored);
  if (!status)
    throw_file_error(make_error_code(std::errc::no_such_file_or_directory), "open", shown);
  const bool locked = (status->permissions & 0600) != 0600;
  if (locked) own_.set_permissions(name, status->permissions | 0600);
  File file = own_.open_to_write(name, std::move(shown), {});
  const Permissions wanted = narrowed_permissions(status->permissions, permissions);
  if (locked || wanted != status->permissions) file.set_permissions(wanted);
  return file;
}

std::uint64_t PartialFiles::known_bytes() const {
  std::uint64_t bytes = 0;
  for (const auto& [key, place] : known_) {
    const std::optional<Folder> other =
        place.folder == own_name_ ? std::nullopt : idle_folder(place.folder);
    bytes += size_of_file_in(other ? *other : own_, place.name).value_or(0);
  }
  return bytes;
}

void PartialFiles::discard() const {
  remove_files_in(own_);
  remove_if_idle(released_name_, true);
}

}  // namespace warren::detail
