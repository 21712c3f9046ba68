// One direction of a long link, for kernels without netem: packets routed into a TUN device come
// out of it again, late, at a limited rate, and less those that were lost. The device offers no
// offloads, so the kernel cuts TCP's and UDP's batches into single packets before they get here.
// Each is lost, queued and delayed on its own, and those that arrive together are joined again.
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <thread>

#include "crypto/src/primitives.hpp"
#include "gro.hpp"
#include "lib/src/platform/linux/posix.hpp"
#include "perf.hpp"

namespace warren::perf {
namespace {

constexpr std::size_t link_mtu = 1500;
// A gigabit is a packet every 12 microseconds, and waking for each costs more than carrying it.
constexpr Clock::duration link_tick = 200us;
// A sender that never pauses must not hold up the packets that are due.
constexpr int reads_per_turn = 256;

Clock::duration span_of(double seconds) {
  return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
}

/// Random loss, then a drop-tail queue before the bottleneck, then the delay.
class DelayLine {
 public:
  explicit DelayLine(const Settings& settings)
      : delay_(settings.number("delay")),
        jitter_(settings.number("jitter")),
        loss_(settings.number("loss")),
        rate_(settings.number("bits_per_second")),
        queue_(span_of(settings.number("queue"))),
        reorder_(settings.number("reorder") != 0),
        random_(detail::Key{static_cast<std::uint8_t>(settings.number("seed"))}) {}

  void enter(std::span<const std::uint8_t> packet, Clock::time_point now) {
    if (free_at_ > now + queue_ || random_.fraction() < loss_) return;
    free_at_ = std::max(free_at_, now) + span_of(8 * static_cast<double>(packet.size()) / rate_);
    const Clock::time_point due = free_at_ + span_of(delay_ + jitter_ * random_.fraction());
    // Only the front leaves, so at the back a packet waits for those before it, as on Wi-Fi.
    const auto place =
        reorder_ ? std::ranges::upper_bound(flying_, due, {}, &Packet::due) : flying_.end();
    flying_.insert(place, {due, detail::Bytes(packet.begin(), packet.end())});
  }

  std::vector<detail::Bytes> take_arrived(Clock::time_point now) {
    std::vector<detail::Bytes> arrived;
    for (; !flying_.empty() && flying_.front().due <= now; flying_.pop_front())
      arrived.push_back(std::move(flying_.front().bytes));
    return arrived;
  }

  Clock::duration until_next(Clock::time_point now) const {
    return flying_.empty() ? Clock::duration::max() : flying_.front().due - now;
  }

 private:
  struct Packet {
    Clock::time_point due;
    detail::Bytes bytes;
  };

  double delay_;
  double jitter_;
  double loss_;
  double rate_;
  Clock::duration queue_;
  bool reorder_;
  detail::Random random_;
  std::deque<Packet> flying_;
  Clock::time_point free_at_;
};

}  // namespace

void slow_link(const Settings& settings) {
  const detail::File tun(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "/dev/net/tun");
  const int device = descriptor_of(tun);
  ifreq request{};
  request.ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR;
  settings.text("device").copy(request.ifr_name, IFNAMSIZ - 1);
  if (ioctl(device, TUNSETIFF, &request) != 0) detail::throw_errno("make", "the device");
  print(Json::object());

  DelayLine line(settings);
  for (std::array<std::uint8_t, sizeof(detail::Offload) + link_mtu + 1> buffer{};;) {
    const Clock::time_point now = Clock::now();
    for (int count = 0; count < reads_per_turn; ++count) {
      const ssize_t size = read(device, buffer.data(), buffer.size());
      if (size <= 0) break;
      if (std::cmp_equal(size, buffer.size())) throw std::runtime_error("a packet exceeds the MTU");
      line.enter(std::span(buffer).first(size).subspan(sizeof(detail::Offload)), now);
    }
    std::vector<detail::Bytes> arrived = line.take_arrived(Clock::now());
    write_coalesced(device, arrived);
    std::this_thread::sleep_until(now + link_tick);
    const timespec wait{0, std::clamp<long>(line.until_next(Clock::now()) / 1ns, 0, 999'999'999)};
    pollfd readable{device, POLLIN, 0};
    ppoll(&readable, 1, &wait, nullptr);
  }
}

}  // namespace warren::perf
