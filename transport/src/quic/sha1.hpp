// SHA-1, from GnuTLS. BitTorrent's DHT names items by it; nothing relies on it for security.
#pragma once

#include "crypto/src/bytes.hpp"

namespace warren::detail {

std::array<std::uint8_t, 20> sha1(ByteView bytes);

}  // namespace warren::detail
