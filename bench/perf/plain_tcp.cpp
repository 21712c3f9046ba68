// The baselines that iperf3 does not give, with blocking calls and nothing else.
#include <unistd.h>

#include <asio/ip/tcp.hpp>

#include "perf.hpp"

namespace warren::perf {
namespace {

using asio::ip::tcp;

tcp::endpoint endpoint_from(const Settings& settings) {
  return {asio::ip::make_address(settings.text("address")),
          static_cast<std::uint16_t>(settings.number("port"))};
}

tcp::socket dial(asio::io_context& io, const Settings& settings) {
  tcp::socket socket(io);
  socket.connect(endpoint_from(settings));
  socket.set_option(tcp::no_delay(true));
  return socket;
}

}  // namespace

/// Echoes; or with `tar`, becomes a tar that unpacks the first connection into that folder.
void tcp_serve(const Settings& settings) {
  asio::io_context io;
  tcp::acceptor acceptor(io, endpoint_from(settings));
  print(Json::object());
  for (std::array<char, 64> buffer{};;) {
    tcp::socket socket = acceptor.accept();
    if (const std::string folder = settings.text("tar"); !folder.empty()) {
      dup2(socket.native_handle(), STDIN_FILENO);
      execlp("tar", "tar", "-xf", "-", "-C", folder.c_str(), nullptr);
    }
    socket.set_option(tcp::no_delay(true));
    for (std::error_code error; !error;) {
      socket.write_some(asio::buffer(buffer, socket.read_some(asio::buffer(buffer), error)));
    }
  }
}

void tcp_echo(const Settings& settings) {
  asio::io_context io;
  tcp::socket socket = dial(io, settings);
  std::array<char, 64> buffer{};
  std::vector<double> trips;
  for (const Clock::time_point begin = Clock::now(); seconds_since(begin) < 1;) {
    const Clock::time_point start = Clock::now();
    asio::write(socket, asio::buffer(buffer));
    asio::read(socket, asio::buffer(buffer));
    trips.push_back(seconds_since(start));
  }
  print({{"seconds", median(trips)}});
}

/// Becomes a tar that packs the folder `tar` into a connection.
void tcp_send(const Settings& settings) {
  asio::io_context io;
  tcp::socket socket = dial(io, settings);
  dup2(socket.native_handle(), STDOUT_FILENO);
  execlp("tar", "tar", "-cf", "-", "-C", settings.text("tar").c_str(), ".", nullptr);
}

}  // namespace warren::perf
