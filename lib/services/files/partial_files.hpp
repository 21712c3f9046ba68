// Where the receiver keeps unfinished files.
#pragma once

#include <map>

#include "crypto/src/primitives.hpp"
#include "lib/services/files/frames.hpp"
#include "lib/src/platform/folder.hpp"

namespace warren::detail {

/// Those of one transfer are in `.warren-partial/2-SENDER-TRANSFER/`, which only its owner can
/// enter. Each is named by a hash of its path and a hash of its whole entry, so that a later try
/// finds it even if the file has changed, and can remove it. Release 0.1 wrote `1-TRANSFER/`, and
/// named files by the second hash alone.
///
/// Every call may block. `claim` and the const ones may run on several threads at once.
class PartialFiles {
 public:
  /// Those of any transfer that has been left alone for so long are removed.
  static constexpr std::chrono::days max_age{30};
  /// How many of the sender's earlier ones a transfer looks at.
  static constexpr std::size_t max_known = 100'000;

  static std::string name_for(const wire::FileEntry& entry);

  PartialFiles(const Folder& root, const NodeId& sender, const Key& transfer);
  PartialFiles(const PartialFiles&) = delete;
  PartialFiles& operator=(const PartialFiles&) = delete;
  /// Removes the folders that are empty.
  ~PartialFiles();

  /// False while another transfer of the same name holds it.
  bool lock();
  const Folder& folder() const { return own_; }

  /// The size of the file of that name, if any try of this sender left one. It is moved here, and
  /// others for the same path are removed. One call at a time.
  std::optional<std::uint64_t> claim(const std::string& name);
  /// Makes it empty, and opens it.
  File create(const std::string& name, std::string shown, Permissions permissions) const;
  /// Takes away whatever it allows beyond `permissions`.
  File reopen(const std::string& name, std::string shown, Permissions permissions) const;
  /// What `claim` could find.
  std::uint64_t known_bytes() const;
  void discard() const;

 private:
  struct Place {
    std::string folder;
    std::string name;
  };

  void survey();
  /// Another transfer's folder, locked. None if that transfer is running, or it is gone.
  std::optional<Folder> idle_folder(const std::string& name) const;
  void remove_if_idle(const std::string& name, bool with_files) const;

  const Folder& root_;
  std::string senders_prefix_;
  std::string own_name_;
  std::string released_name_;
  Folder all_;
  Folder own_;
  /// The sender's other folders.
  std::vector<std::string> others_;
  /// By the part of the name before any dash.
  std::multimap<std::string, Place> known_;
};

/// For what is there with `present`: the owner's are as `wanted`, and nobody else gains any.
Permissions narrowed_permissions(Permissions present, Permissions wanted);

}  // namespace warren::detail
