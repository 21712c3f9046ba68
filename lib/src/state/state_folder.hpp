// Where a node keeps its files.
#pragma once

#include <filesystem>

#include "crypto/src/keys.hpp"

namespace warren::detail {

/// `folder`/`stem`-NETWORK.`extension`: each network has its own files.
std::filesystem::path state_file(const std::filesystem::path& folder, std::string_view stem,
                                 const NetworkKey& network, std::string_view extension);
/// Makes the folder, for its owner alone, if it is missing.
void make_state_folder(const std::filesystem::path& folder);

}  // namespace warren::detail
