#include "lib/services/files/source_tree.hpp"

#include <set>

#include "crypto/src/text.hpp"
#include "lib/services/files/names.hpp"
#include "lib/services/files/notices.hpp"
#include "lib/src/platform/utf8_path.hpp"

namespace warren::detail {
namespace {

// A file that takes less than its size by a smaller amount may just be packed with its name.
constexpr std::uint64_t min_hole_size = 4096;

wire::FileEntry entry_for(std::string path, const FileStatus& status) {
  wire::FileEntry entry;
  entry.set_path(std::move(path));
  entry.set_folder(status.kind == FileStatus::Kind::folder);
  entry.set_modified_seconds(status.modified.seconds);
  entry.set_modified_nanoseconds(status.modified.nanoseconds);
  entry.set_permissions(status.permissions);
  if (status.kind == FileStatus::Kind::file) {
    entry.set_size(status.size);
    entry.set_executable((status.permissions & 0100) != 0);
    if (status.size >= status.allocated + min_hole_size)
      entry.set_holes(status.size - status.allocated);
  }
  return entry;
}

[[noreturn]] void reject_source(const std::filesystem::path& path, const char* reason) {
  throw std::system_error(make_error_code(std::errc::invalid_argument),
                          printable(path.string()) + reason);
}

/// So that "." and "photos/" have their folder's name.
std::string own_name_of(const std::filesystem::path& path) {
  std::error_code ignored;
  std::filesystem::path whole = std::filesystem::absolute(path, ignored).lexically_normal();
  if (!whole.has_filename()) whole = whole.parent_path();
  return whole.filename().string();
}

void check_given_name(const std::string& name) {
  if (!is_allowed_name(name))
    reject_source(utf8_path('"' + name + '"'), " cannot be the name of a file");
}

void check_sendable_path(const std::string& path) {
  if (path.size() > max_path_size) throw ItemError("has too long a path");
  if (path.find('/') == std::string::npos && !is_allowed_path(path))
    throw ItemError("has the name under which a receiver keeps unfinished files");
}

}  // namespace

SourceTree::SourceTree(const Selection& selection)
    : exclusions_(selection.options.exclude), follow_links_(selection.options.follow_links) {
  selection.stream ? add_stream(selection.options.name) : add_roots(selection);
}

void SourceTree::add_roots(const Selection& selection) {
  const std::string& given_name = selection.options.name;
  const bool several = selection.paths.size() > 1;
  if (!given_name.empty()) check_given_name(given_name);
  std::set<std::string> names;
  std::exception_ptr first_error;
  for (const std::filesystem::path& path : selection.paths) {
    const std::string name = given_name.empty() ? own_name_of(path) : given_name;
    const FileStatus status = file_status(path, true);
    if (several && exclusions_.excludes(name, status.kind == FileStatus::Kind::folder)) continue;
    if (status.kind == FileStatus::Kind::other || name.empty())
      reject_source(path, " is not a file or folder with a name");
    if (!names.insert(name).second)
      reject_source(path, " has the same name as another path to send");
    try {
      check_sendable_path(name);
      check_readable(path, status);
      roots_.push_back({path, entry_for(name, status), status});
    } catch (const ItemError& error) {
      if (!several) reject_source(path, (" " + cause_of(error)).c_str());
      unreadable_roots_.push_back(notice_of(error, name, "read"));
    } catch (const std::system_error& error) {
      if (!first_error) first_error = std::current_exception();
      unreadable_roots_.push_back(notice_of(error, name, "read"));
    }
  }
  if (!roots_.empty() || selection.paths.empty()) return;
  if (first_error) std::rethrow_exception(first_error);
  reject_source("every path", " is excluded");
}

void SourceTree::add_stream(const std::string& name) {
  check_given_name(name);
  wire::FileEntry& entry = roots_.emplace_back().entry;
  entry.set_path(name);
  entry.set_size(files::unknown_size);
  entry.set_permissions(0600);
}

Key SourceTree::name() const {
  std::set<std::string> names;
  for (const Item& root : roots_) names.insert(root.entry.path());
  Key key{};
  for (const std::string& one : names) key = derive("warren transfer", {key, bytes_of(one)});
  return key;
}

std::vector<std::string> SourceTree::roots() const {
  std::vector<std::string> names;
  names.reserve(roots_.size());
  for (const Item& root : roots_)
    names.push_back(root.entry.path() + (root.entry.folder() ? "/" : ""));
  return names;
}

SourceTree::Batch SourceTree::next_batch(int max_entries, bool with_links) {
  Batch batch;
  std::size_t text = 0;
  // What is excluded counts too, so that no call takes long.
  for (int seen = 0; seen < 4 * max_batch_entries && batch.list.entries_size() < max_entries &&
                     batch.bytes < batch_data_bytes && text < max_frame_size / 2;
       ++seen) {
    if (!next_ && !step(batch)) {
      batch.last = batch.sources.empty() && batch.notices.empty();
      break;
    }
    if (!next_) continue;
    if (!with_links && is_link(next_->entry)) break;
    batch.bytes += listed_size(next_->entry);
    text += next_->entry.path().size() + next_->entry.link_target().size();
    *batch.list.add_entries() = std::move(next_->entry);
    batch.sources.push_back(std::move(next_->source));
    next_.reset();
  }
  return batch;
}

bool SourceTree::step(Batch& batch) {
  if (!levels_.empty()) {
    Level& level = levels_.back();
    std::error_code error;
    if (const std::optional<std::string> child = level.children.next(error)) {
      visit_child(level.folder.source / utf8_path(*child), batch);
      return true;
    }
    if (error)
      batch.notices.push_back(notice_of(error, level.folder.entry.path(), "read to its end"));
    next_ = std::move(level.folder);
    levels_.pop_back();
  } else if (next_root_ < roots_.size()) {
    const Item& root = roots_[next_root_++];
    try {
      take(root);
    } catch (const std::system_error& error) {
      batch.notices.push_back(notice_of(error, root.entry.path(), "read"));
    }
  } else if (!unreadable_roots_.empty()) {
    batch.notices.push_back(std::move(unreadable_roots_.front()));
    unreadable_roots_.pop_front();
  } else {
    return false;
  }
  return true;
}

void SourceTree::visit_child(const std::filesystem::path& source, Batch& batch) {
  const std::string path = levels_.back().folder.entry.path() + "/" + source.filename().string();
  try {
    const FileStatus status = file_status(source, follow_links_);
    if (exclusions_.excludes(path, status.kind == FileStatus::Kind::folder)) return;
    if (status.kind == FileStatus::Kind::other)
      throw ItemError("is a device, a pipe or a socket", wire::FileNotice::UNSUPPORTED);
    check_sendable_path(path);
    Item item{source, entry_for(path, status), status};
    if (status.kind == FileStatus::Kind::link) {
      item.entry.set_link_target(target_inside(item));
    } else {
      check_readable(source, status);
    }
    take(std::move(item));
  } catch (const std::system_error& error) {
    if (!exclusions_.excludes(path, false)) batch.notices.push_back(notice_of(error, path, "read"));
  }
}

void SourceTree::take(Item item) {
  if (item.entry.folder()) {
    const auto is_same = [&](const Level& level) {
      return level.folder.status.id == item.status.id;
    };
    if (follow_links_ && std::ranges::any_of(levels_, is_same))
      throw ItemError("is a link to a folder that holds it", wire::FileNotice::UNSUPPORTED);
    levels_.push_back({item, FolderListing(item.source)});
    item.entry.set_opens(true);
  }
  next_ = std::move(item);
}

std::string SourceTree::target_inside(const Item& link) const {
  namespace fs = std::filesystem;
  std::error_code error;
  const fs::path target = fs::read_symlink(link.source, error);
  if (error == std::errc::function_not_supported || error == std::errc::not_supported)
    throw ItemError("is a link, which this system cannot send", wire::FileNotice::UNSUPPORTED);
  if (error) throw std::system_error(error);
  const fs::path top = fs::canonical(levels_.front().folder.source);
  const fs::path folder = fs::canonical(link.source.parent_path());
  // Links in a circle lead nowhere, and so not outside.
  std::error_code circular;
  const fs::path end = fs::weakly_canonical(folder / target, circular);
  if (!circular && *end.lexically_relative(top).begin() == "..")
    throw ItemError("is a link that points outside the folder", wire::FileNotice::UNSUPPORTED);
  if (link_stays_inside(link.entry.path(), target.string())) return target.string();
  if (target.is_absolute() || circular)
    throw ItemError("is a link that would point outside the copy", wire::FileNotice::UNSUPPORTED);
  // It gets there by a detour, which the receiver could not check.
  return end.lexically_relative(folder).string();
}

bool matches(const wire::FileEntry& entry, const File& file) {
  const std::optional<FileStatus> status = file.status();
  return status && status->size == entry.size() && status->modified == modified_time(entry);
}

}  // namespace warren::detail
