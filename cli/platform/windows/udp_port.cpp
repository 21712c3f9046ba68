// Here the system chooses the address that an answer comes from.
#include "cli/platform/udp_port.hpp"

#include "transport/src/platform/socket.hpp"
#include "transport/src/platform/windows/winsock.hpp"

namespace warren::cli {

UdpPort::UdpPort(const asio::any_io_executor& executor, const asio::ip::udp::endpoint& local)
    : socket_(executor, local.protocol()) {
  detail::set_option(socket_.native_handle(), SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1);
  detail::ignore_icmp_errors(static_cast<detail::SocketHandle>(socket_.native_handle()));
  socket_.bind(local);
  socket_.non_blocking(true);
}

std::optional<UdpPort::Received> UdpPort::receive(std::span<char> buffer) {
  UdpClient client;
  std::error_code error;
  const std::size_t size =
      socket_.receive_from(asio::buffer(buffer.data(), buffer.size()), client.endpoint, 0, error);
  if (error) return std::nullopt;
  return Received{client, {buffer.data(), size}};
}

void UdpPort::send(const UdpClient& client, std::string_view data) {
  std::error_code ignored;
  socket_.send_to(asio::buffer(data), client.endpoint, 0, ignored);
}

}  // namespace warren::cli
