#include "monitor_server.hpp"

#include <asio/ip/tcp.hpp>
#include <asio/read_until.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "arguments.hpp"
#include "cli/platform/tcp_port.hpp"
#include "http_request.hpp"
#include "lib/src/core/service_host.hpp"
#include "monitor_pages.hpp"

namespace warren::cli {
namespace {

using Tcp = asio::ip::tcp;

constexpr std::size_t max_monitor_connections = 16;
constexpr std::size_t max_request_head = 8192;
constexpr std::chrono::seconds request_time_limit(5);

std::string response_to(const std::string& head, const Node& node) {
  const std::optional<std::string> path = requested_path(head);
  const bool known = path == "/metrics" || path == "/status" || path == "/";
  const std::string body = !known               ? "GET /metrics or /status, from localhost.\n"
                           : path == "/metrics" ? metrics_page(node)
                                                : status_page(node);
  const char* status = known ? "200 OK" : path ? "404 Not Found" : "400 Bad Request";
  return std::string("HTTP/1.1 ") + status +
         "\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nConnection: close"
         "\r\nContent-Length: " +
         std::to_string(body.size()) + "\r\n\r\n" + body;
}

asio::awaitable<void> answer_request(Tcp::socket socket, Node& node) {
  detail::Runtime& runtime = *detail::NodeAccess::host(node)->runtime;
  detail::Timer watchdog(runtime.timers(), [&socket] { socket.close(); });
  watchdog.set(runtime.now() + request_time_limit);
  std::string head;
  co_await asio::async_read_until(socket, asio::dynamic_buffer(head, max_request_head), "\r\n\r\n",
                                  asio::use_awaitable);
  co_await detail::cancellation_point();
  const std::string response = response_to(head, node);
  co_await asio::async_write(socket, asio::buffer(response), asio::use_awaitable);
}

asio::awaitable<void> accept_requests(Tcp::acceptor acceptor, Node& node,
                                      detail::TaskGroup& tasks) {
  for (std::error_code error;;) {
    Tcp::socket socket =
        co_await acceptor.async_accept(asio::redirect_error(asio::use_awaitable, error));
    co_await detail::cancellation_point();
    // Such as no descriptor to spare.
    if (error) co_await detail::sleep(tasks.context().runtime, std::chrono::seconds(1));
    if (!error && tasks.size() <= max_monitor_connections)
      tasks.spawn(answer_request(std::move(socket), node));
  }
}

}  // namespace

MonitorServer::MonitorServer(Node& node, const std::string& address)
    : tasks_(detail::NodeAccess::host(node)->tasks) {
  const detail::Endpoint local = detail::parse_endpoint(address);
  if (local.address.scope() != detail::Scope::loopback || !local)
    throw UsageError("--metrics needs a loopback address and a port, such as 127.0.0.1:9870");
  try {
    const Tcp::endpoint endpoint(asio::ip::make_address(local.address.to_string()), local.port);
    tasks_.spawn(accept_requests(open_tcp_port(node.get_executor(), endpoint), node, tasks_));
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot serve metrics on " + local.to_string());
  }
}

}  // namespace warren::cli
