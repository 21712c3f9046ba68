#include "lib/src/state/contact_store.hpp"

#include <utility>

#include <warren/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren::detail {
namespace {

constexpr std::array contact_migrations = {
    "CREATE TABLE contacts (name TEXT PRIMARY KEY COLLATE NOCASE, id BLOB NOT NULL, "
    "public INTEGER NOT NULL)"};

}  // namespace

bool ContactStore::is_name(std::string_view text) {
  return !text.empty() && text.size() <= max_name_size && !text.starts_with('-') &&
         !text.starts_with('.') && text.find_first_of("/\\,@:") == std::string_view::npos &&
         without_space(text) == text && printable(text) == text;
}

ContactStore::ContactStore(const std::filesystem::path& folder, const NetworkKey& network)
    : path_(state_file(folder, "contacts", network, "db")) {}

std::vector<NamedPeer> ContactStore::list() const { return select(std::nullopt); }

std::optional<NamedPeer> ContactStore::find(std::string_view name) const {
  const std::vector<NamedPeer> found = select(name);
  return found.empty() ? std::nullopt : std::optional(found.front());
}

bool ContactStore::add(const NamedPeer& contact) {
  make_state_folder(path_.parent_path());
  Database database(path_, contact_migrations);
  bool added = false;
  database.transaction([&] {
    database.run(
        "INSERT INTO contacts VALUES (CAST(?1 AS TEXT), ?2, ?3) "
        "ON CONFLICT (name) DO UPDATE SET public = ?3 WHERE id = ?2 RETURNING 1",
        {contact.name, text_of(contact.id.bytes()), std::int64_t{contact.is_public ? 1 : 0}},
        [&added](const Database::Row&) { added = true; });
    database.run("SELECT count(*) FROM contacts", {}, [](const Database::Row& row) {
      if (std::cmp_greater(row.integer(0), max_contacts))
        throw std::system_error(Error::limit_reached, "there are 4,096 contacts at most");
    });
  });
  return added;
}

bool ContactStore::remove(std::string_view name) {
  if (!find(name)) return false;
  Database(path_, contact_migrations)
      .run("DELETE FROM contacts WHERE name = CAST(? AS TEXT)", {name});
  return true;
}

std::vector<NamedPeer> ContactStore::select(std::optional<std::string_view> name) const {
  std::vector<NamedPeer> contacts;
  if (!path_exists(path_)) return contacts;
  const auto take = [&](const Database::Row& row) {
    const auto id = array_of<NodeId::Bytes>(row.bytes(1));
    if (!id)
      throw std::system_error(Error::state_damaged,
                              printable(path_.string()) + " holds a damaged ID");
    contacts.push_back({printable(row.bytes(0)), NodeId(*id), row.integer(2) != 0});
  };
  Database(path_, contact_migrations)
      .run("SELECT name, id, public FROM contacts WHERE ? OR name = CAST(? AS TEXT) ORDER BY name",
           {std::int64_t{name ? 0 : 1}, name.value_or("")}, take);
  return contacts;
}

}  // namespace warren::detail
