#include "lib/services/files/offer.hpp"

#include "crypto/src/text.hpp"
#include "lib/services/files/notices.hpp"

namespace warren::detail {
namespace {

// With their tags and lengths, these leave a hello well inside the frame that release 0.1 reads.
constexpr std::size_t max_roots = 16384;
constexpr std::size_t max_roots_bytes = max_frame_size / 2;

template <class Names>
bool roots_fit(const Names& roots) {
  std::size_t bytes = 0;
  for (const std::string& root : roots) bytes += root.size();
  return std::cmp_less_equal(roots.size(), max_roots) && bytes <= max_roots_bytes;
}

bool is_root_name(std::string_view name) {
  if (name.ends_with('/')) name.remove_suffix(1);
  return !name.empty() && name != "." && name != ".." && name.find('/') == std::string_view::npos;
}

std::string root_of(const wire::FileEntry& entry) {
  const std::size_t slash = entry.path().find('/');
  if (slash != std::string::npos) return entry.path().substr(0, slash + 1);
  return entry.folder() ? entry.path() + "/" : entry.path();
}

[[noreturn]] void throw_not_one_file() {
  throw std::system_error(Error::transfer_failed, "it takes a single file, and no folder");
}

}  // namespace

void list_roots(wire::FilesHello& hello, const std::vector<std::string>& roots) {
  if (!roots_fit(roots)) return;
  for (const std::string& root : roots) hello.add_roots(root);
}

files::Offer read_offer(const NodeId& sender, const wire::FilesHello& hello) {
  if (hello.roots().empty()) {
    throw std::system_error(Error::refused,
                            "the offer must list its names to be approved; send one folder, with "
                            "a release after 0.1");
  }
  if (!roots_fit(hello.roots()) || !std::ranges::all_of(hello.roots(), is_root_name))
    throw std::system_error(Error::protocol_violation, "the offer has impossible names");
  files::Offer offer{sender, {}, hello.total_files(), hello.total_bytes()};
  for (const std::string& root : hello.roots()) offer.names.push_back(printable(root));
  return offer;
}

void check_fits_sink(const wire::FilesHello& hello) {
  const auto is_folder = [](const std::string& root) { return root.ends_with('/'); };
  if (hello.total_files() != 1 || std::ranges::any_of(hello.roots(), is_folder))
    throw_not_one_file();
}

void throw_too_large(std::uint64_t max_size) {
  throw std::system_error(Error::transfer_failed, "the transfer is larger than the limit of " +
                                                      std::to_string(max_size) + " bytes");
}

void Quota::hold_to_offer(const wire::FilesHello& hello) {
  roots_.emplace(hello.roots().begin(), hello.roots().end());
  files_ = std::min(files_, hello.total_files());
  bytes_ = std::min(bytes_, hello.total_bytes());
}

void Quota::hold_to_one_file() {
  one_file_ = true;
  files_ = 1;
}

std::uint64_t Quota::charge(const wire::FileEntry& entry) {
  if (roots_ && !roots_->contains(root_of(entry))) {
    throw std::system_error(Error::transfer_failed, "the transfer has \"" +
                                                        printable(root_of(entry).substr(0, 200)) +
                                                        "\", which was not offered");
  }
  if (one_file_ && (files_ == 0 || !has_content(entry) || root_of(entry) != entry.path()))
    throw_not_one_file();
  if (entry.folder()) return 0;
  if (files_ == 0) throw ItemError("would make more files than were offered");
  const std::uint64_t size = is_stream(entry) ? bytes_ : listed_size(entry);
  if (size > bytes_) throw ItemError("would make more bytes than were offered");
  --files_;
  bytes_ -= size;
  return size;
}

}  // namespace warren::detail
