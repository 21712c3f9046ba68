#include "cli/platform/tcp_port.hpp"

namespace warren::cli {

asio::ip::tcp::acceptor open_tcp_port(const asio::any_io_executor& executor,
                                      const asio::ip::tcp::endpoint& local) {
  return {executor, local};
}

}  // namespace warren::cli
