// The protocol of sd_notify(3): one datagram to the socket that NOTIFY_SOCKET names.
#include "cli/platform/service_manager.hpp"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <cstdlib>

namespace warren::cli {
namespace {

constexpr std::size_t max_status_size = 1000;

/// A failure is not reported: the manager notices by its own time limit.
void notify(const std::string& message) {
  const char* variable = secure_getenv("NOTIFY_SOCKET");
  std::string path = variable != nullptr ? variable : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.size() < 2 || path.size() >= sizeof address.sun_path) return;
  if (path.front() == '@') {
    path.front() = '\0';
  } else if (path.front() != '/') {
    return;
  }
  std::ranges::copy(path, std::begin(address.sun_path));
  const int descriptor = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return;
  sendto(descriptor, message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL,
         reinterpret_cast<const sockaddr*>(&address),
         static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
  close(descriptor);
}

}  // namespace

void notify_waiting(const std::string& status) {
  // A second line would be a second assignment.
  notify("STATUS=" + status.substr(0, std::min(status.find('\n'), max_status_size)));
}

void notify_ready() { notify("READY=1\nSTATUS=Ready"); }

}  // namespace warren::cli
