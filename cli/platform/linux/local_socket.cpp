#include "cli/platform/local_socket.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <asio/io_context.hpp>
#include <asio/local/stream_protocol.hpp>
#include <asio/read.hpp>
#include <asio/redirect_error.hpp>
#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "transport/src/runtime/coroutine.hpp"

namespace warren::cli {
namespace {

using Local = asio::local::stream_protocol;

Local::endpoint abstract_endpoint(const std::string& name) { return {std::string(1, '\0') + name}; }

bool same_user_or_root(Local::socket& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return getsockopt(socket.native_handle(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
         (peer.uid == geteuid() || peer.uid == 0);
}

class UnixServer final : public LocalServer {
 public:
  explicit UnixServer(Local::acceptor acceptor) : acceptor_(std::move(acceptor)) {}

  asio::awaitable<void> serve(std::function<std::string()> answer) override {
    for (std::error_code error;;) {
      Local::socket socket =
          co_await acceptor_.async_accept(asio::redirect_error(asio::use_awaitable, error));
      co_await detail::cancellation_point();
      // Such as no descriptor to spare.
      if (error) {
        asio::steady_timer timer(acceptor_.get_executor(), std::chrono::seconds(1));
        co_await timer.async_wait(asio::use_awaitable);
      } else if (same_user_or_root(socket)) {
        // It fits the socket's buffer, so a reader that stalls holds nothing up.
        std::error_code ignored;
        socket.non_blocking(true);
        asio::write(socket, asio::buffer(answer()), ignored);
      }
    }
  }

 private:
  Local::acceptor acceptor_;
};

}  // namespace

std::unique_ptr<LocalServer> LocalServer::open(const asio::any_io_executor& executor,
                                               const std::string& name) {
  Local::acceptor acceptor(executor, Local());
  std::error_code error;
  if (acceptor.bind(abstract_endpoint(name), error)) return nullptr;
  acceptor.listen();
  return std::make_unique<UnixServer>(std::move(acceptor));
}

std::string ask_local_server(const std::string& name, std::size_t max_size) {
  asio::io_context io;
  Local::socket socket(io);
  std::error_code error;
  std::string answer;
  if (!socket.connect(abstract_endpoint(name), error) && same_user_or_root(socket))
    asio::read(socket, asio::dynamic_buffer(answer, max_size), error);
  return answer;
}

}  // namespace warren::cli
