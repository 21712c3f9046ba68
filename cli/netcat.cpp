// `warren listen` and `warren connect`.
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <future>
#include <thread>

#include <asio/error.hpp>

#include "commands.hpp"
#include "splice.hpp"

namespace warren::cli {
namespace {

struct CopyErrors {
  int reading = 0;
  int writing = 0;
};

/// Whether to try again. The descriptor may have been inherited in non-blocking mode.
bool wait_if_transient(int descriptor, short event) {
  pollfd ready{descriptor, event, 0};
  if (errno == EAGAIN) return poll(&ready, 1, -1) >= 0 || errno == EINTR;
  return errno == EINTR;
}

CopyErrors copy_blocking(int from, int to) {
  std::vector<char> buffer(256 << 10);
  for (;;) {
    const ssize_t size = read(from, buffer.data(), buffer.size());
    if (size == 0) return {};
    if (size < 0 && !wait_if_transient(from, POLLIN)) return {errno, 0};
    for (ssize_t done = 0; done < size;) {
      const ssize_t written = write(to, buffer.data() + done, size - done);
      if (written < 0 && !wait_if_transient(to, POLLOUT)) return {0, errno};
      done += std::max<ssize_t>(written, 0);
    }
  }
}

/// The future does not wait when destroyed: whoever reads the output may never do so.
std::future<CopyErrors> in_background(std::packaged_task<CopyErrors()> work) {
  std::future<CopyErrors> result = work.get_future();
  std::thread(std::move(work)).detach();
  return result;
}

bool is_ready(const std::future<CopyErrors>& result) {
  return result.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
}

/// Standard input and output may be files, which cannot be polled, and are shared with other
/// programs, so they must stay blocking. Two threads turn them into a socket.
asio::awaitable<void> splice_stdio(Stream& stream) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  const auto executor = co_await asio::this_coro::executor;
  Socket socket(executor, asio::generic::stream_protocol(AF_UNIX, 0), ends[0]);
  const int far = ends[1];
  const auto input_error = std::make_shared<std::atomic<int>>();
  const std::function<bool()> input_failed = [input_error] { return *input_error != 0; };
  // Detached, since a thread that reads a terminal may never return.
  std::thread([far, input_error] {
    *input_error = copy_blocking(STDIN_FILENO, far).reading;
    shutdown(far, SHUT_WR);
  }).detach();
  std::future<CopyErrors> output = in_background(std::packaged_task<CopyErrors()>([far] {
    const CopyErrors errors = copy_blocking(far, STDOUT_FILENO);
    // A writer that waits for room learns of this only once there is some.
    shutdown(far, SHUT_RD);
    for (std::array<char, 4096> rest{}; read(far, rest.data(), rest.size()) > 0;) {
    }
    // The program that reads must see the end now, while the other direction may go on.
    shutdown(STDOUT_FILENO, SHUT_WR);
    std::ignore = freopen("/dev/null", "w", stdout);
    return errors;
  }));

  std::exception_ptr failure;
  try {
    co_await splice(stream, socket, isatty(STDIN_FILENO) != 0, input_failed);
  } catch (const std::system_error& error) {
    if (error.code() == asio::error::operation_aborted) throw;
    failure = std::current_exception();
  }
  shutdown(ends[0], SHUT_WR);
  while (!is_ready(output)) co_await pause(std::chrono::milliseconds(2));
  if (const int error = output.get().writing)
    throw std::system_error(error, std::generic_category(), "cannot write the output");
  if (const int error = *input_error) {
    throw std::system_error(error, std::generic_category(), "cannot read the input");
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

asio::awaitable<void> run_listen(Invocation& invocation, Node& node) {
  Listener listener = node.listen(invocation.arguments.service);
  co_await node.join();
  invocation.output.note("Listening as " + node.id().to_string());
  Stream stream = co_await listener.accept();
  while (!invocation.allowed.empty() && !invocation.allowed.contains(stream.peer())) {
    invocation.output.note("Refused " + stream.peer().to_string());
    stream.abort();
    stream = co_await listener.accept();
  }
  listener.close();
  invocation.output.note("Connected to " + stream.peer().to_string());
  co_await splice_stdio(stream);
}

asio::awaitable<void> run_connect(Invocation& invocation, Node& node) {
  Stream stream = co_await node.connect(invocation.peer, invocation.arguments.service);
  try {
    co_await splice_stdio(stream);
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::connection_reset) throw;
    throw Failure(broken_off(node.id()));
  }
}

}  // namespace warren::cli
