// The baselines that iperf3 does not give, with blocking calls and nothing else.
#include <netinet/tcp.h>

#include <asio/ip/tcp.hpp>

#include "lib/src/platform/linux/posix.hpp"
#include "perf.hpp"

namespace warren::perf {
namespace {

using asio::ip::tcp;

tcp::endpoint endpoint_from(const Settings& settings) {
  return {asio::ip::make_address(settings.text("address")),
          static_cast<std::uint16_t>(settings.number("port"))};
}

tcp::socket dial(asio::io_context& io, const Settings& settings) {
  tcp::socket socket(io, tcp::v4());
  const std::string congestion = settings.text("congestion", "cubic");
  if (setsockopt(socket.native_handle(), IPPROTO_TCP, TCP_CONGESTION, congestion.data(),
                 static_cast<socklen_t>(congestion.size())) != 0)
    detail::throw_errno("choose", congestion);
  socket.connect(endpoint_from(settings));
  socket.set_option(tcp::no_delay(true));
  return socket;
}

}  // namespace

void tcp_serve(const Settings& settings) {
  asio::io_context io;
  tcp::acceptor acceptor(io, endpoint_from(settings));
  print(Json::object());
  for (std::array<char, 64> buffer{};;) {
    tcp::socket socket = acceptor.accept();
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

/// Measures the first `seconds` of one connection, just as `sink` does.
void tcp_sink(const Settings& settings) {
  asio::io_context io;
  tcp::acceptor acceptor(io, endpoint_from(settings));
  print({{"port", acceptor.local_endpoint().port()}});
  tcp::socket socket = acceptor.accept();
  std::vector<char> buffer(bulk_chunk);
  RateMeter meter;
  for (const double seconds = settings.number("seconds"); meter.seconds() < seconds;)
    meter.count(socket.read_some(asio::buffer(buffer)));
  print({{"rates", meter.rates()}});
}

void tcp_bulk(const Settings& settings) {
  asio::io_context io;
  tcp::socket socket = dial(io, settings);
  // Or the kernel would go on sending after the process has ended.
  socket.set_option(tcp::socket::linger(true, 0));
  const std::vector<char> buffer(bulk_chunk);
  const double seconds = settings.number("seconds");
  for (const Clock::time_point start = Clock::now(); seconds_since(start) < seconds;)
    asio::write(socket, asio::buffer(buffer));
}

}  // namespace warren::perf
