#include "lib/services/files/source_tree.hpp"

#include <set>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

/// None for what is neither file nor folder.
std::optional<SourceTree::Item> describe(const std::filesystem::path& source, std::string path,
                                         bool follow) {
  const FileStatus status = file_status(source, follow);
  if (status.kind == FileStatus::Kind::other) return std::nullopt;
  SourceTree::Item item{source, {}};
  item.entry.set_path(std::move(path));
  item.entry.set_folder(status.kind == FileStatus::Kind::folder);
  item.entry.set_modified_seconds(status.modified.seconds);
  item.entry.set_modified_nanoseconds(status.modified.nanoseconds);
  if (status.kind == FileStatus::Kind::file) {
    item.entry.set_size(status.size);
    item.entry.set_executable(status.executable);
  }
  return item;
}

[[noreturn]] void reject_source(const std::filesystem::path& path, const char* reason) {
  throw std::system_error(make_error_code(std::errc::invalid_argument),
                          printable(path.string()) + reason);
}

}  // namespace

SourceTree::SourceTree(const std::vector<std::filesystem::path>& paths) {
  std::set<std::string> names;
  for (const std::filesystem::path& path : paths) {
    // So that "." and "photos/" have their folder's name.
    std::error_code ignored;
    std::filesystem::path whole = std::filesystem::absolute(path, ignored).lexically_normal();
    if (!whole.has_filename()) whole = whole.parent_path();
    const std::string name = whole.filename().string();
    std::optional<Item> root = describe(path, name, true);
    if (!root || name.empty()) reject_source(path, " is not a file or folder with a name");
    if (!names.insert(name).second)
      reject_source(path, " has the same name as another path to send");
    roots_.push_back(std::move(*root));
  }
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

std::optional<SourceTree::Item> SourceTree::next() {
  for (;;) {
    std::optional<Item> item;
    std::error_code error;
    if (levels_.empty()) {
      if (next_root_ == roots_.size()) return std::nullopt;
      item = roots_[next_root_++];
    } else if (Level& level = levels_.back();
               level.children == std::filesystem::directory_iterator()) {
      item = std::move(level.folder);
      levels_.pop_back();
      return item;
    } else {
      const std::filesystem::path child = level.children->path();
      item = describe(child, level.folder.entry.path() + "/" + child.filename().string(), false);
      level.children.increment(error);
    }
    if (!item) ++skipped_;
    if (item && !item->entry.folder() && !error) return item;
    if (item && !error)
      levels_.push_back({*item, std::filesystem::directory_iterator(item->source, error)});
    if (error)
      throw std::system_error(error,
                              "cannot read " + printable(levels_.back().folder.source.string()));
  }
}

SourceTree::Batch SourceTree::next_batch(std::size_t max_entries) {
  Batch batch;
  std::size_t names = 0;
  while (batch.sources.size() < max_entries && batch.bytes < batch_data_bytes &&
         names < max_frame_size / 2) {
    std::optional<Item> item = next();
    if (!item) break;
    batch.bytes += item->entry.size();
    names += item->entry.path().size();
    *batch.list.add_entries() = std::move(item->entry);
    batch.sources.push_back(std::move(item->source));
  }
  return batch;
}

bool matches(const wire::FileEntry& entry, const File& file) {
  const std::optional<FileStatus> status = file.status();
  return status && status->size == entry.size() && status->modified == modified_time(entry);
}

}  // namespace warren::detail
