// The identity file: a version line, the secret in hexadecimal, and the ID as a check on it.
#include <sstream>

#include <warren/error.hpp>
#include <warren/options.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/platform/file.hpp"
#include "lib/src/state/state_folder.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::string_view identity_magic = "warren-identity";
constexpr std::string_view identity_version = "1";

Identity read_identity(const std::filesystem::path& path, const Network& network) {
  const File file = File::open(path);
  std::array<std::uint8_t, 512> buffer{};
  std::istringstream words(field_of(ByteView(buffer).first(file.read(buffer, 0))));
  std::string magic;
  std::string version;
  std::string secret;
  std::string id;
  words >> magic >> version >> secret >> id;

  const std::string name = printable(path.string());
  if (magic == identity_magic && version != identity_version && !id.empty()) {
    throw std::system_error(Error::state_damaged,
                            name + " is from a later release; upgrade to use it");
  }
  Identity::Seed seed{};
  const OnExit cleanup([&] { wipe(seed); });
  if (magic != identity_magic || !from_hex(secret, seed) ||
      NetworkKey(network).id_of(KeyPair(seed).public_key()).to_string() != id) {
    throw std::system_error(
        Error::state_damaged,
        name + " is damaged; restore it from a backup, or move it away to get a new ID");
  }
  try {
    return {network, seed};
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), name + " was made for a lower difficulty than " +
                                              std::to_string(network.difficulty) +
                                              "; use that difficulty, or another state folder");
  }
}

/// If another process stores one first, that one stays.
void store_identity(const std::filesystem::path& path, const Identity& identity) {
  std::ostringstream text;
  text << identity_magic << ' ' << identity_version << '\n'
       << to_hex(identity.seed()) << '\n'
       << identity.id() << '\n';
  publish_private_file(path, bytes_of(text.view()));
}

}  // namespace
}  // namespace detail

Identity load_identity(const std::filesystem::path& folder, const Network& network,
                       const Identity::Progress& progress) {
  const auto path = detail::state_file(folder, "identity", detail::NetworkKey(network), "key");
  if (!detail::path_exists(path, false)) {
    detail::make_state_folder(folder);
    detail::store_identity(path, Identity::generate(network, progress));
  }
  return detail::read_identity(path, network);
}

}  // namespace warren
