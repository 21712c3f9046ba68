#include "lib/services/files/pipeline.hpp"

namespace warren::detail {

Pipeline::Pipeline(Node node, Stream stream, files::Transfer transfer)
    : node_(std::move(node)),
      frames_(std::move(stream), max_frame_size),
      transfer_(std::move(transfer)),
      changed_(node_.get_executor()) {
  transfer_.peer = frames_.stream().peer();
  transfer_.path = frames_.stream().path();
}

void Pipeline::start(TaskScope& scope, Task<> stage) {
  scope.spawn(run_stage(shared_from_this(), std::move(stage)));
}

Task<> Pipeline::run_stage(std::shared_ptr<Pipeline> self, Task<> stage) {
  try {
    co_await std::move(stage);
  } catch (...) {
    self->fail(std::current_exception());
  }
  self->notify();
}

void Pipeline::fail(std::exception_ptr error) {
  if (!error_) error_ = std::move(error);
  notify();
}

void Pipeline::throw_if_failed() const {
  if (error_) std::rethrow_exception(error_);
}

void Pipeline::count(const Advance& advance) {
  advance.add_to(transfer_);
  unreported_ = true;
  notify();
}

void Pipeline::report(const files::Progress& progress) {
  if (!std::exchange(unreported_, false)) return;
  transfer_.path = frames_.stream().path();
  if (progress) progress(transfer_);
}

}  // namespace warren::detail
