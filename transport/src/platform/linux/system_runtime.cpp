#include <netdb.h>
#include <sys/eventfd.h>

#include <thread>

#include <asio/steady_timer.hpp>

#include "transport/src/platform/linux/descriptor.hpp"
#include "transport/src/platform/linux/system.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {
namespace {

/// The alarm's clock stands still while the host is suspended, and `now` does not. This is the
/// longest that timers which fell due meanwhile wait after waking.
constexpr Duration longest_alarm = 2s;

Key fresh_seed() {
  Key seed{};
  system_random(seed);
  return seed;
}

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

class SystemRuntime final : public Runtime {
 public:
  explicit SystemRuntime(const asio::any_io_executor& executor)
      : serializer_(std::make_shared<Serializer>(executor)),
        executor_(make_serial_executor(serializer_)),
        alarm_(executor_),
        timers_([this](Time time) { wake_at(time); }) {}

  const std::shared_ptr<Serializer>& serializer() override { return serializer_; }
  asio::any_io_executor executor() override { return executor_; }

  Time now() override {
    timespec time{};
    std::ignore = clock_gettime(CLOCK_BOOTTIME, &time);
    return Time(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec));
  }

  std::chrono::milliseconds wall_time() override {
    return std::chrono::duration_cast<std::chrono::milliseconds>(
        std::chrono::system_clock::now().time_since_epoch());
  }

  TimerQueue& timers() override { return timers_; }
  Random& random() override { return random_; }

  std::unique_ptr<UdpSocket> open_udp(const Endpoint& local,
                                      UdpSocket::Receiver receiver) override {
    return open_system_udp(executor_, local, std::move(receiver));
  }

  std::unique_ptr<Resource> join_group(const Endpoint& group,
                                       UdpSocket::Receiver receiver) override {
    return join_system_group(executor_, group, std::move(receiver));
  }

  std::unique_ptr<Resource> listen_tcp(const Endpoint& local, Acceptor acceptor) override {
    return listen_system_tcp(*this, local, std::move(acceptor));
  }

  std::unique_ptr<TcpConnection> connect_tcp(const Address& local,
                                             const Endpoint& remote) override {
    return connect_system_tcp(executor_, local, remote);
  }

  std::vector<Address> local_addresses() override { return system_addresses(); }
  std::vector<Prefix> tunnel_networks() override { return system_tunnel_networks(); }
  std::optional<Address> gateway() override { return system_gateway(); }

  std::unique_ptr<Resource> watch_network(std::function<void()> on_change) override {
    return watch_system_network(executor_, [this, on_change = std::move(on_change)] {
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
    Descriptor done(executor_, dup(job->done));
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

  void rest() override {
    armed_for_ = never;
    alarm_.cancel();
    wake_at(timers_.next());
  }

 private:
  /// Setting the alarm is a system call, so one that is merely early is left to ring.
  void wake_at(Time time) {
    if (time >= armed_for_ || firing_) return;
    const Time present = now();
    armed_for_ = std::min(time, present + longest_alarm);
    alarm_.expires_after(armed_for_ - present);
    alarm_.async_wait([this, alive = std::weak_ptr(life_)](std::error_code error) {
      if (!error && !alive.expired()) fire();
    });
  }

  void fire() {
    const std::weak_ptr alive = life_;
    firing_ = true;
    const OnExit rearm([this, &alive] {
      if (alive.expired()) return;
      firing_ = false;
      armed_for_ = never;
      wake_at(timers_.next());
    });
    timers_.run(now());
  }

  std::shared_ptr<Serializer> serializer_;
  asio::any_io_executor executor_;
  asio::steady_timer alarm_;
  Time armed_for_ = never;
  bool firing_ = false;
  TimerQueue timers_;
  Random random_{fresh_seed()};
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace

std::shared_ptr<Runtime> make_system_runtime(const asio::any_io_executor& executor) {
  return std::make_shared<SystemRuntime>(executor);
}

}  // namespace warren::detail
