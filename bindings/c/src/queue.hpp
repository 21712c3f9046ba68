// The calls that an event loop has under way, and their completions. Any thread may use it.
#pragma once

#include <deque>
#include <unordered_map>

#include "bindings/c/src/call.hpp"
#include "bindings/c/src/platform/descriptor.hpp"

namespace warren::c {

class Queue : public Object {
 public:
  int descriptor() const { return readable_->descriptor(); }

  /// Throws if the queue is closed or full, or has that tag. `call` is null for one that needs no
  /// node, and succeeds.
  void add(std::uint64_t tag, std::shared_ptr<Call> call);
  /// For a call that could not begin after all.
  void withdraw(std::uint64_t tag);
  void complete(std::uint64_t tag);
  void cancel(std::uint64_t tag);
  /// False if none waits.
  bool take(warren_completion& completion);
  /// Cancels the calls and waits for them. Returns the handles that they yielded to nobody.
  std::vector<warren_handle> close();

 private:
  std::mutex mutex_;
  /// Until their completions are taken.
  std::unordered_map<std::uint64_t, std::shared_ptr<Call>> calls_;
  std::deque<std::uint64_t> completed_;
  std::optional<PollableFlag> readable_{std::in_place};
  bool closed_ = false;
  std::condition_variable settled_;
};

inline std::shared_ptr<Queue> find_queue(warren_handle handle) {
  return find_as<Queue>(handle, "a queue");
}

}  // namespace warren::c
