// Turns blocks into the receiver's partial files.
#pragma once

#include <unordered_set>

#include "lib/services/files/block.hpp"
#include "lib/services/files/file_check.hpp"
#include "lib/services/files/file_output.hpp"
#include "lib/services/files/incoming_batch.hpp"
#include "lib/services/files/store.hpp"

namespace warren::detail {

/// A partial file does not match its hash.
class DamagedFile : public std::system_error {
 public:
  DamagedFile(const wire::FileEntry& entry, bool was_resumed)
      : std::system_error(Error::transfer_failed,
                          printable(entry.path()) + " does not match its hash"),
        resumed(was_resumed) {}

  bool resumed;
};

/// Writes one batch after another, in steps that block.
class ContentWriter {
 public:
  struct Step {
    Advance advance;
    /// It stopped in the midst of hashing or copying, and has more to do even without another
    /// block.
    bool busy = false;
    bool used_up_block = false;
    bool ends_batch = false;
    /// A file here was not what it seemed, and the sender's has to come in another try.
    bool needs_another_try = false;
  };

  /// The content goes to the store, or else to the sink.
  ContentWriter(std::shared_ptr<const Store> store, files::Sink sink, FilesVersion version);

  /// Give it the same batch until that ends, and the same block until that is used up. Without a
  /// block it hashes ahead. Writes no more than the batch lists.
  Step write(IncomingBatch& batch, Block* block);

 private:
  /// One call of `write`.
  struct Call {
    const wire::FileEntry& entry() const { return batch.list.entries(index); }
    IncomingItem& item() const { return batch.items[index]; }
    void count(std::uint64_t files, std::uint64_t bytes, bool reused);

    IncomingBatch& batch;
    Block* block;
    int& index;
    Step step;
  };

  /// These return false if the entry needs another step.
  bool write_entry(Call& call);
  bool write_file(Call& call);
  bool write_piece(const wire::FilePiece& piece, Call& call);
  bool copy_chunks(const wire::FilePiece& piece, Call& call);
  bool finish(const wire::FilePiece& piece, Call& call);
  bool pass_over_file(Call& call);

  void open(Call& call);
  const wire::FilePiece* piece_in(const Call& call) const;
  void next_piece(const wire::FilePiece& piece);
  void check_fits(std::uint64_t size, const Call& call) const;
  /// Whether the file that has the entry's name counts as delivered.
  bool is_confirmed(const Call& call, bool same_hash);
  void on_mismatch(Call& call);
  void remove_partial(const IncomingItem& item);

  std::shared_ptr<const Store> store_;
  files::Sink sink_;
  std::optional<FolderCursor> cursor_;
  FileCheck check_;
  /// Hashes of the paths of files that a sender has guessed wrong.
  std::unordered_set<std::size_t> misguessed_;

  int index_ = 0;
  int piece_ = 0;
  /// The zeros or chunks of the piece that are written, or 1 once its data is.
  std::uint64_t piece_done_ = 0;
  /// Of the piece's data in the block.
  std::size_t data_offset_ = 0;
  std::optional<FileOutput> output_;
  File basis_;
  Bytes chunk_;
};

}  // namespace warren::detail
