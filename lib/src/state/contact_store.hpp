// The file of the names that a user has given to node IDs.
#pragma once

#include <filesystem>

#include "crypto/src/keys.hpp"

namespace warren::detail {

struct NamedPeer {
  std::string name;
  NodeId id;
  /// It was met with the bootstrap word `public`, and is looked for that way.
  bool is_public = false;
};

/// Names match in either case of ASCII. Every call blocks, and throws if the file is unusable.
class ContactStore {
 public:
  static constexpr std::size_t max_contacts = 4096;
  /// Shorter than an ID, so that neither is ever taken for the other.
  static constexpr std::size_t max_name_size = 32;

  /// Whether it is one printable word, which is no flag, path, list or address.
  static bool is_name(std::string_view text);

  /// Makes no file until something is added.
  ContactStore(const std::filesystem::path& folder, const NetworkKey& network);

  /// In the order of their names.
  std::vector<NamedPeer> list() const;
  std::optional<NamedPeer> find(std::string_view name) const;
  /// False if the name belongs to another ID. Throws `Error::limit_reached`.
  bool add(const NamedPeer& contact);
  bool remove(std::string_view name);

 private:
  std::vector<NamedPeer> select(std::optional<std::string_view> name) const;

  std::filesystem::path path_;
};

}  // namespace warren::detail
