#include "cli/platform/tcp_port.hpp"

#include "transport/src/platform/windows/winsock.hpp"

namespace warren::cli {

// Asio would set SO_REUSEADDR, which here shares a port with whoever has it.
asio::ip::tcp::acceptor open_tcp_port(const asio::any_io_executor& executor,
                                      const asio::ip::tcp::endpoint& local) {
  asio::ip::tcp::acceptor acceptor(executor, local.protocol());
  detail::set_option(acceptor.native_handle(), SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1);
  acceptor.bind(local);
  acceptor.listen();
  return acceptor;
}

}  // namespace warren::cli
