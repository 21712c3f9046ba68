// An owned file descriptor, and one that an event loop can poll as a flag.
#pragma once

#include <utility>

namespace warren::c {

class Descriptor {
 public:
  /// Takes the result of a system call, and throws its error, saying that it cannot do `what`.
  Descriptor(int result, const char* what);
  Descriptor(Descriptor&& other) noexcept : number_(other.release()) {}
  Descriptor& operator=(Descriptor&&) = delete;
  ~Descriptor();

  int get() const { return number_; }
  int release() { return std::exchange(number_, -1); }

 private:
  int number_;
};

/// Polls readable from `set` until `clear`.
class PollableFlag {
 public:
  PollableFlag();

  int descriptor() const { return descriptor_.get(); }
  void set();
  void clear();

 private:
  Descriptor descriptor_;
};

}  // namespace warren::c
