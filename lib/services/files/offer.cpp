#include "lib/services/files/offer.hpp"

#include "crypto/src/text.hpp"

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

[[noreturn]] void throw_beyond_offer(const std::string& what) {
  throw std::system_error(Error::transfer_failed, "the transfer has " + what);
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

Quota::Quota(const wire::FilesHello& hello)
    : roots_(hello.roots().begin(), hello.roots().end()),
      files_(hello.total_files()),
      bytes_(hello.total_bytes()) {}

void Quota::charge(const wire::FileEntry& entry) {
  if (const std::string root = root_of(entry); !roots_.contains(root))
    throw_beyond_offer('"' + printable(root.substr(0, 200)) + "\", which was not offered");
  if (entry.folder()) return;
  if (files_ == 0) throw_beyond_offer("more files than were offered");
  if (entry.size() > bytes_) throw_beyond_offer("more bytes than were offered");
  --files_;
  bytes_ -= entry.size();
}

}  // namespace warren::detail
