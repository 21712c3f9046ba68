#include "lib/src/state/state_folder.hpp"

#include "crypto/src/text.hpp"
#include "lib/src/platform/folder.hpp"

namespace warren::detail {

std::filesystem::path state_file(const std::filesystem::path& folder, std::string_view stem,
                                 const NetworkKey& network, std::string_view extension) {
  const Key fingerprint = derive("warren state", {network.key()});
  return folder / (std::string(stem) + "-" + to_hex(ByteView(fingerprint).first(4)) + "." +
                   std::string(extension));
}

void make_state_folder(const std::filesystem::path& folder) {
  std::error_code error;
  if (make_folders(folder, error)) make_private(folder);
  if (error)
    throw std::system_error(error, "cannot make the state folder " + printable(folder.string()));
}

}  // namespace warren::detail
