#include "cli/platform/tcp_port.hpp"

namespace warren::cli {

// Asio would set SO_REUSEADDR, which here shares a port with whoever has it.
asio::ip::tcp::acceptor open_tcp_port(const asio::any_io_executor& executor,
                                      const asio::ip::tcp::endpoint& local) {
  return {executor, local, false};
}

}  // namespace warren::cli
