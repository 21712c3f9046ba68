// Coroutines that work side by side on one transfer, and the blocking calls that they make.
#pragma once

#include "lib/services/files/condition.hpp"
#include "lib/services/files/notices.hpp"

namespace warren::detail {

/// `Node::offload` with a result. Name `work` first, and let it own all that it touches.
template <class Work, class Result = std::invoke_result_t<const Work&>>
Task<Result> offload(Node& node, const Work& work) {
  const auto result = std::make_shared<std::optional<Result>>();
  const std::function<void()> call = [work, result] { result->emplace(work()); };
  co_await node.offload(call);
  Result value = std::move(**result);
  co_return value;
}

/// One end of a transfer. Its stages are member coroutines that hand each other work through
/// queues, so that the network never waits for the disk while there is anything else to do.
class Pipeline : public std::enable_shared_from_this<Pipeline> {
 public:
  Pipeline(const Pipeline&) = delete;
  Pipeline& operator=(const Pipeline&) = delete;

  const files::Transfer& transfer() const { return transfer_; }

 protected:
  Pipeline(Node node, Stream stream);
  ~Pipeline() = default;

  /// The stage keeps this object alive, and what it throws goes to `fail`.
  void start(TaskScope& scope, Task<> stage);
  /// Only the first error is kept.
  void fail(std::exception_ptr error);
  bool failed() const { return error_ != nullptr; }
  void throw_if_failed() const;

  /// Waits for `notify`, which follows each change that a stage may be waiting for.
  Task<> changed() { return changed_.wait(); }
  void notify() { changed_.notify(); }

  void take_totals(const wire::FilesHello& hello);
  /// Its notices also join those that wait to be sent.
  void count(Advance advance);
  /// The last report is made even if nothing has been counted.
  void count_end();
  void take_peers_notices(const google::protobuf::RepeatedPtrField<wire::FileNotice>& notices);
  std::deque<wire::FileNotice>& unsent_notices() { return unsent_notices_; }
  /// What was left out because of an error, in words. Empty if nothing was.
  std::string failures() const { return log_.failures(); }
  /// Calls `progress` if anything was counted since. Not for stages, which may outlive its owner.
  void report(const files::Progress& progress);

  Node& node() { return node_; }
  FrameStream& frames() { return frames_; }
  files::Transfer& counts() { return transfer_; }

 private:
  static Task<> run_stage(std::shared_ptr<Pipeline> self, Task<> stage);

  Node node_;
  FrameStream frames_;
  files::Transfer transfer_;
  NoticeLog log_;
  std::deque<wire::FileNotice> unsent_notices_;
  Condition changed_;
  std::exception_ptr error_;
  bool unreported_ = false;
};

}  // namespace warren::detail
