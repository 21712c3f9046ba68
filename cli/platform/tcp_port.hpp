// Listening on a TCP port.
#pragma once

#include <utility>

#include <asio/ip/tcp.hpp>

namespace warren::cli {

/// It may be one that has just been closed, but none that another program listens on. Throws if it
/// cannot bind.
asio::ip::tcp::acceptor open_tcp_port(const asio::any_io_executor& executor,
                                      const asio::ip::tcp::endpoint& local);

}  // namespace warren::cli
