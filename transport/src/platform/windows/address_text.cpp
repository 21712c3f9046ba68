#include "transport/src/platform/windows/winsock.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

std::optional<Address> Address::parse(std::string_view text) {
  const std::string terminated(text);
  Address four = v4(0);
  if (inet_pton(AF_INET, terminated.c_str(), four.bytes.data() + v4_offset) == 1) return four;
  // A failed call may have written a part.
  Address six;
  if (inet_pton(AF_INET6, terminated.c_str(), six.bytes.data()) == 1) return six;
  return std::nullopt;
}

std::string Address::to_string() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  inet_ntop(is_v4() ? AF_INET : AF_INET6, bytes.data() + (is_v4() ? v4_offset : 0), text.data(),
            text.size());
  return text.data();
}

}  // namespace warren::detail
