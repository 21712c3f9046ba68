// The receiving end of one stream.
#pragma once

#include <deque>

#include "lib/services/files/content_writer.hpp"
#include "lib/services/files/offer.hpp"
#include "lib/services/files/pipeline.hpp"

namespace warren::detail {

/// A batch is read and answered, its blocks are read and written, and then it is committed.
class Receiving final : public Pipeline {
 public:
  Receiving(Node node, Stream stream, files::Progress progress)
      : Pipeline(std::move(node), std::move(stream), {}), progress_(std::move(progress)) {}

  /// The same for each try at one transfer by one sender. Zero until known.
  const Key& name() const { return name_; }
  void close() { frames().stream().close(); }
  void abort() { frames().stream().abort(); }

  Task<wire::FilesHello> read_hello();
  Task<> seek_approval(const files::Receiver::Approve& approve, const wire::FilesHello& hello);
  /// If it fails, what had arrived is kept for another try.
  Task<> run(std::filesystem::path folder);
  Task<> refuse(Error error, std::string message);
  /// The sender is asked to try again.
  bool starts_over() const { return start_over_; }

 private:
  using Batch = std::shared_ptr<const Store::Batch>;

  Task<> lock_store(std::filesystem::path folder);
  /// Sends the replies and reports progress, until all is stored or a stage has failed.
  Task<> attend();

  // The stages.
  Task<> read_frames();
  Task<> write_content();
  Task<> commit_batches();

  Task<wire::FilesFrame> read_next_frame();
  Task<> take_batch(wire::FileBatch& list);
  Task<> read_block(const wire::ContentBlock& header);
  Task<> read_unframed_content();
  Task<std::shared_ptr<Block>> free_block();
  void queue_block(std::shared_ptr<Block> block);

  files::Progress progress_;
  Key name_{};
  FilesVersion version_ = FilesVersion::v1;
  /// None where no approval is needed.
  std::optional<Quota> quota_;
  std::shared_ptr<Store> store_;
  BlockPool pool_;

  /// The content that has yet to arrive, for each open batch.
  std::deque<std::uint64_t> owed_;
  std::deque<std::shared_ptr<Block>> blocks_;
  std::deque<Batch> unwritten_;
  std::vector<Batch> uncommitted_;
  /// Batches that are answered and not yet committed.
  std::size_t unstored_ = 0;
  std::deque<wire::FilesReply> replies_;

  bool reading_ = true;
  bool writing_ = true;
  bool committing_ = true;
  bool damaged_ = false;
  bool start_over_ = false;
};

}  // namespace warren::detail
