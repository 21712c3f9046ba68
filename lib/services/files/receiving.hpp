// The receiving end of one stream.
#pragma once

#include <deque>

#include "lib/services/files/content_writer.hpp"
#include "lib/services/files/inspector.hpp"
#include "lib/services/files/offer.hpp"
#include "lib/services/files/pipeline.hpp"

namespace warren::detail {

/// Where a receiver puts what arrives.
struct Destination {
  std::filesystem::path folder;
  /// In place of the folder, if it is set.
  files::Sink sink;
  files::ReceiveOptions options;
};

/// A batch is read and answered, its blocks are read and written, and then it is committed.
class Receiving final : public Pipeline {
 public:
  Receiving(Node node, Stream stream, Destination destination, files::Progress progress)
      : Pipeline(std::move(node), std::move(stream)),
        destination_(std::move(destination)),
        progress_(std::move(progress)),
        quota_(destination_.options.max_size) {}

  /// The same for each try at one transfer by one sender. Zero until known.
  const Key& name() const { return name_; }
  void close() { frames().stream().close(); }
  void abort() { frames().stream().abort(); }

  /// Throws if the destination does not take what it announces.
  Task<> read_hello();
  Task<> seek_approval(const files::Receiver::Approve& approve);
  /// If it fails, what had arrived is kept for another try. Throws also if errors left items out.
  Task<> run();
  Task<> refuse(Error error, std::string message);
  /// The sender is asked to try again.
  bool starts_over() const { return start_over_; }

 private:
  using Batch = std::shared_ptr<IncomingBatch>;

  Task<> open_store();
  Task<> conclude();
  /// Sends the replies and reports progress, until all is stored or a stage has failed.
  Task<> attend();
  Task<> write_reply(wire::FilesReply reply);

  // The stages.
  Task<> read_frames();
  Task<> write_content();
  Task<> commit_batches();

  Task<wire::FilesFrame> read_next_frame();
  Task<> take_batch(wire::FileBatch list);
  void charge(IncomingBatch& batch);
  Task<> read_block(wire::ContentBlock header);
  /// Makes blocks of the content of version 1.
  Task<> read_unframed_content(Batch batch);
  Task<std::shared_ptr<Block>> free_block();
  void queue_block(std::shared_ptr<Block> block);

  Destination destination_;
  files::Progress progress_;
  wire::FilesHello hello_;
  Key name_{};
  FilesVersion version_ = FilesVersion::v1;
  Quota quota_;
  /// Null for a sink.
  std::shared_ptr<Store> store_;
  std::shared_ptr<Inspector> inspector_;
  BlockPool pool_;

  /// Those whose content has not all arrived.
  std::deque<Batch> open_;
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
  bool needs_another_try_ = false;
  bool start_over_ = false;
  /// The sender has had its last reply.
  bool concluded_ = false;
};

}  // namespace warren::detail
