#include <netdb.h>
#include <sys/eventfd.h>

#include <cstdlib>
#include <thread>

#include "transport/src/platform/linux/descriptor.hpp"
#include "transport/src/platform/linux/system.hpp"
#include "transport/src/platform/portable/portable_runtime.hpp"
#include "transport/src/platform/real_runtime.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {
namespace {

/// Shared between a coroutine and its thread, which may outlive the executor. The thread therefore
/// reports through a descriptor, and never touches Asio.
struct Job {
  explicit Job(std::function<void()> call) : work(std::move(call)), done(eventfd(0, EFD_CLOEXEC)) {
    if (done < 0) throw std::system_error(errno, asio::error::get_system_category(), "eventfd");
  }
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job() { close(done); }

  std::function<void()> work;
  int done;
  std::exception_ptr error;
  std::atomic<bool> finished = false;
};

class LinuxRuntime final : public RealRuntime {
 public:
  using RealRuntime::RealRuntime;

  Time now() override {
    timespec time{};
    std::ignore = clock_gettime(CLOCK_BOOTTIME, &time);
    return Time(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec));
  }

  std::unique_ptr<UdpSocket> open_udp(const Endpoint& local,
                                      UdpSocket::Receiver receiver) override {
    return open_system_udp(executor(), local, std::move(receiver));
  }

  std::unique_ptr<Resource> join_group(const Endpoint& group,
                                       UdpSocket::Receiver receiver) override {
    return join_system_group(executor(), group, std::move(receiver));
  }

  std::unique_ptr<Resource> listen_tcp(const Endpoint& local, Acceptor acceptor) override {
    return listen_system_tcp(*this, local, std::move(acceptor));
  }

  std::unique_ptr<TcpConnection> connect_tcp(const Address& local,
                                             const Endpoint& remote) override {
    return connect_system_tcp(executor(), local, remote);
  }

  std::vector<Address> local_addresses() override { return system_addresses(); }
  std::vector<Prefix> tunnel_networks() override { return system_tunnel_networks(); }
  std::optional<Address> gateway() override { return system_gateway(); }

  std::unique_ptr<Resource> watch_network(std::function<void()> on_change) override {
    return watch_system_network(executor(), [this, on_change = std::move(on_change)] {
      // Often the first sign that the host has woken.
      rest();
      on_change();
    });
  }

  Task<std::vector<Address>> resolve(std::string name) override {
    const auto found = std::make_shared<std::vector<Address>>();
    std::function<void()> look_up = [found, name] {
      const addrinfo hints{.ai_socktype = SOCK_DGRAM};
      addrinfo* list = nullptr;
      if (getaddrinfo(name.c_str(), nullptr, &hints, &list) != 0) return;
      for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
        found->push_back(endpoint_of(entry->ai_addr).address);
      }
      freeaddrinfo(list);
    };
    co_await offload(std::move(look_up));
    co_return *found;
  }

  Task<> offload(std::function<void()> work) override {
    const auto job = std::make_shared<Job>(std::move(work));
    AsyncEvent finished(*this);
    Descriptor done(executor(), dup(job->done));
    std::thread([job] {
      try {
        job->work();
      } catch (...) {
        job->error = std::current_exception();
      }
      job->work = nullptr;
      job->finished = true;
      eventfd_write(job->done, 1);
    }).detach();
    while (!job->finished) {
      // Asio may report readiness that was meant for a descriptor that has just been closed.
      done.when_readable([&finished] { finished.notify(); });
      co_await finished.wait();
    }
    // The thread may hold the job for longer, and must not be the one to destroy the exception.
    if (job->error) std::rethrow_exception(std::exchange(job->error, nullptr));
  }
};

}  // namespace

std::shared_ptr<Runtime> make_system_runtime(const asio::any_io_executor& executor) {
  const char* variable = secure_getenv("WARREN_RUNTIME");
  const std::string_view wanted = variable != nullptr ? variable : "";
  if (wanted.empty()) return std::make_shared<LinuxRuntime>(executor);
  if (wanted == "portable") return std::make_shared<PortableRuntime>(executor);
  throw std::system_error(make_error_code(asio::error::invalid_argument),
                          "WARREN_RUNTIME must be `portable`, or not set");
}

}  // namespace warren::detail
