#include "bindings/c/src/platform/descriptor.hpp"

#include <sys/eventfd.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>

namespace warren::c {

Descriptor::Descriptor(int result, const char* what) : number_(result) {
  if (result >= 0) return;
  const std::error_code error(errno, std::generic_category());
  throw std::system_error(error, std::string("cannot ") + what);
}

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

PollableFlag::PollableFlag()
    : descriptor_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "make a queue's descriptor") {}

void PollableFlag::set() { eventfd_write(descriptor(), 1); }

void PollableFlag::clear() {
  eventfd_t count = 0;
  eventfd_read(descriptor(), &count);
}

}  // namespace warren::c
