#include "lib/services/files/pipeline.hpp"

namespace warren::detail {

Pipeline::Pipeline(Node node, Stream stream)
    : node_(std::move(node)),
      frames_(std::move(stream), max_frame_size),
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

void Pipeline::take_totals(const wire::FilesHello& hello) {
  transfer_.total_files = hello.total_files();
  transfer_.total_bytes = hello.total_bytes() == files::unknown_size ? 0 : hello.total_bytes();
}

void Pipeline::count(Advance advance) {
  if (!advance.path.empty()) transfer_.name = printable(advance.path);
  transfer_.files += advance.files;
  transfer_.bytes += advance.bytes;
  transfer_.reused_bytes += advance.reused_bytes;
  for (wire::FileNotice& notice : advance.notices) {
    log_.record(notice, transfer_);
    unsent_notices_.push_back(std::move(notice));
  }
  unreported_ |= !advance.path.empty() || advance.files != 0 || !advance.notices.empty();
  notify();
}

void Pipeline::count_end() {
  unreported_ = true;
  notify();
}

void Pipeline::take_peers_notices(
    const google::protobuf::RepeatedPtrField<wire::FileNotice>& notices) {
  if (notices.size() > max_batch_entries) throw_files_violation("a frame has too many notices");
  for (const wire::FileNotice& notice : notices) log_.record(notice, transfer_);
  notify();
}

void Pipeline::report(const files::Progress& progress) {
  if (!std::exchange(unreported_, false)) return;
  transfer_.path = frames_.stream().path();
  if (progress) progress(transfer_);
}

}  // namespace warren::detail
