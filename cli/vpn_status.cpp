#include "vpn_status.hpp"

#include <iomanip>

#include <asio/io_context.hpp>
#include <asio/read.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "crypto/src/primitives.hpp"
#include "crypto/src/text.hpp"
#include "transport/src/runtime/task_group.hpp"

namespace warren::cli {
namespace {

using Local = asio::local::stream_protocol;

/// An abstract name, so that none is left behind.
Local::endpoint status_endpoint(const NodeId& id, const std::string& name) {
  const detail::Key hash =
      detail::derive("warren vpn status", {id.bytes(), detail::bytes_of(name.substr(0, 256))});
  return {std::string(1, '\0') + "warren/" + detail::to_hex(hash)};
}

bool same_user_or_root(Local::socket& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return getsockopt(socket.native_handle(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
         (peer.uid == geteuid() || peer.uid == 0);
}

std::string joined_by_spaces(const Json& words) {
  std::string text;
  for (const Json& word : words) text += (text.empty() ? "" : " ") + word.get<std::string>();
  return text;
}

std::string status_text(const Json& status) {
  std::ostringstream text;
  text << status.at("device").get<std::string>() << ": " << joined_by_spaces(status.at("addresses"))
       << "\n"
       << count_text(status.at("coordinators").size(), "coordinator") << ", "
       << count_text(status.at("members").size(), "other member");
  for (const Json& member : status.at("members")) {
    text << "\n"
         << member.at("peer").get<std::string>() << "  " << std::left << std::setw(7)
         << member.at("path").get<std::string>() << std::right << std::setw(8)
         << fixed(member.at("rtt_ms"), 1) << " ms  " << joined_by_spaces(member.at("addresses"));
    if (member.contains("warning")) text << "  (" << member.at("warning").get<std::string>() << ")";
  }
  return text.str();
}

}  // namespace

StatusSocket::StatusSocket(const asio::any_io_executor& executor, const NodeId& id,
                           const std::string& name)
    : acceptor_(executor, Local()) {
  std::error_code error;
  if (acceptor_.bind(status_endpoint(id, name), error)) {
    throw Failure(
        "this identity is in that community already; see it with --status, or pass "
        "another --state");
  }
  acceptor_.listen();
}

asio::awaitable<void> StatusSocket::serve(std::function<Json()> status) {
  for (std::error_code error;;) {
    Local::socket socket =
        co_await acceptor_.async_accept(asio::redirect_error(asio::use_awaitable, error));
    co_await detail::cancellation_point();
    // Such as no descriptor to spare.
    if (error) co_await pause(std::chrono::seconds(1));
    if (error || !same_user_or_root(socket)) continue;
    // It fits the socket's buffer, so a reader that stalls holds nothing up.
    std::error_code ignored;
    socket.non_blocking(true);
    asio::write(socket, asio::buffer(status().dump()), ignored);
  }
}

void run_vpn_status(Invocation& invocation) {
  asio::io_context io;
  Local::socket socket(io);
  std::error_code error;
  std::string answer;
  if (!socket.connect(status_endpoint(own_identity(invocation).id(), invocation.arguments.name),
                      error) &&
      same_user_or_root(socket)) {
    asio::read(socket, asio::dynamic_buffer(answer, 1 << 20), error);
  }
  const Json status = Json::parse(answer, nullptr, false);
  if (!status.is_object()) {
    throw Failure("no `warren vpn " + detail::printable(invocation.arguments.name) +
                  "` runs here for this identity; ask as the same user, with the same --state");
  }
  invocation.output.result(status_text(status), status);
}

}  // namespace warren::cli
