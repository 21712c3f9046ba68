// One direction of a long link, for kernels without netem: packets routed into a TUN device come
// out of it again, late, at a limited rate, and less those that were lost.
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <deque>

#include "crypto/src/primitives.hpp"
#include "lib/src/platform/linux/posix.hpp"
#include "perf.hpp"

namespace warren::perf {

void slow_link(const Settings& settings) {
  const auto span_of = [](double seconds) {
    return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
  };
  const Clock::duration delay = span_of(settings.number("delay"));
  const Clock::duration queue = span_of(settings.number("queue"));
  const double rate = settings.number("bits_per_second");
  const double loss = settings.number("loss");

  const detail::File tun(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "/dev/net/tun");
  ifreq request{};
  request.ifr_flags = IFF_TUN | IFF_NO_PI;
  settings.text("device").copy(request.ifr_name, IFNAMSIZ - 1);
  if (ioctl(descriptor_of(tun), TUNSETIFF, &request) != 0)
    detail::throw_errno("make", "the device");
  print(Json::object());

  detail::Random random(detail::Key{});
  std::deque<std::pair<Clock::time_point, detail::Bytes>> flying;
  Clock::time_point free_at;
  for (std::array<std::uint8_t, 2048> buffer{};;) {
    const Clock::time_point now = Clock::now();
    for (ssize_t size = 0; (size = read(descriptor_of(tun), buffer.data(), buffer.size())) > 0;) {
      if (free_at > now + queue || random.fraction() < loss) continue;
      free_at = std::max(free_at, now) + span_of(8 * static_cast<double>(size) / rate);
      flying.emplace_back(free_at + delay, detail::Bytes(buffer.begin(), buffer.begin() + size));
    }
    for (; !flying.empty() && flying.front().first <= now; flying.pop_front()) {
      std::ignore =
          write(descriptor_of(tun), flying.front().second.data(), flying.front().second.size());
    }
    const timespec wait{
        0, flying.empty()
               ? 999'999'999
               : std::clamp<long>((flying.front().first - Clock::now()) / 1ns, 0, 999'999'999)};
    pollfd readable{descriptor_of(tun), POLLIN, 0};
    ppoll(&readable, 1, &wait, nullptr);
  }
}

}  // namespace warren::perf
