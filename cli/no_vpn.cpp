// Takes the place of `warren vpn` on a system for which there is no tunnel device.
#include "commands.hpp"

namespace warren::cli {

void check_vpn_available() {
  throw Failure(
      "`warren vpn` works only on Linux; `warren expose` and `warren forward` carry single ports "
      "here");
}

asio::awaitable<void> run_vpn(Invocation& /*invocation*/, Node& /*node*/) {
  co_return check_vpn_available();
}

void run_vpn_status(Invocation& /*invocation*/) { check_vpn_available(); }

}  // namespace warren::cli
