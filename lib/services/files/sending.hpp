// The sending end of one stream.
#pragma once

#include <deque>

#include "lib/services/files/block_planner.hpp"
#include "lib/services/files/content_reader.hpp"
#include "lib/services/files/pipeline.hpp"

namespace warren::detail {

/// One try at a transfer. A batch is listed, announced, answered, read into blocks, and written.
class Sending final : public Pipeline {
 public:
  /// The receiver has thrown damaged partial files away, and another try will work.
  struct StartOver {};

  Sending(Node node, Stream stream, files::Transfer totals,
          std::vector<std::filesystem::path> paths)
      : Pipeline(std::move(node), std::move(stream), std::move(totals)), paths_(std::move(paths)) {}

  Task<> run(const files::Progress& progress);

 private:
  using Batch = std::shared_ptr<SourceTree::Batch>;

  struct Outgoing {
    std::shared_ptr<Block> block;
    Advance advance;
  };

  // The stages.
  Task<> list_batches();
  Task<> read_replies();
  Task<> read_content();
  Task<> write_frames();
  Task<> limit_farewell();

  Task<wire::FilesReply> read_reply();
  Task<> compress(std::shared_ptr<Block> block, int level);
  bool should_announce();
  Task<> announce();
  Task<> write_block();
  /// For the error that is being handled, which is this end's own. `words` are for the receiver.
  void give_up(const std::string& words);

  std::vector<std::filesystem::path> paths_;
  wire::FilesHello hello_;
  /// None until the first reply.
  std::optional<FilesVersion> version_;
  BlockPlanner planner_;
  BlockPool pool_;

  Batch listed_;
  /// The sizes of the batches that are announced and not yet written.
  std::deque<double> open_;
  std::deque<Batch> unanswered_;
  std::deque<Batch> unread_;
  /// One block is made while the one before is written. The stream has the rest of what is ahead.
  std::optional<Outgoing> ready_;

  bool finished_ = false;
  std::exception_ptr own_error_;
  std::string farewell_;
};

}  // namespace warren::detail
