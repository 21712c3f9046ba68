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
  /// What the receiver had was wrong, and another try will not use it.
  struct StartOver {};

  /// `hello` has the totals.
  Sending(Node node, Stream stream, wire::FilesHello hello, Selection selection);

  /// Throws `files::Incomplete` if it ran to its end, but errors left items out.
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
  /// Takes from the batch what version 1 has no entry for.
  static void leave_out_links(SourceTree::Batch& batch);
  Task<> compress(std::shared_ptr<Block> block, int level);
  bool should_announce();
  Task<> announce();
  Task<> write_notices();
  Task<> write_block();

  Selection selection_;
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
  /// Why nothing can be listed. The hello has it in words.
  std::exception_ptr own_error_;
};

}  // namespace warren::detail
