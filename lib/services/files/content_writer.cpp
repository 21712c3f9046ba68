#include "lib/services/files/content_writer.hpp"

#include "lib/services/files/names.hpp"
#include "lib/services/files/offer.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t max_misguessed = 100'000;

}  // namespace

void ContentWriter::Call::count(std::uint64_t files, std::uint64_t bytes, bool reused) {
  item().counted_files += files;
  item().counted_bytes += bytes;
  step.advance.files += files;
  step.advance.bytes += bytes;
  if (!reused) return;
  item().counted_reused += bytes;
  step.advance.reused_bytes += bytes;
}

ContentWriter::ContentWriter(std::shared_ptr<const Store> store, files::Sink sink,
                             FilesVersion version)
    : store_(std::move(store)), sink_(std::move(sink)), check_(version) {
  if (store_) cursor_.emplace(store_->cursor());
}

ContentWriter::Step ContentWriter::write(IncomingBatch& batch, Block* block) {
  Call call{batch, block, index_};
  check_.begin_step();
  if (block != nullptr) block->expand();
  while (index_ < batch.list.entries_size() && write_entry(call)) ++index_;
  if (block == nullptr || call.step.busy) return std::move(call.step);

  if (piece_in(call) != nullptr) throw_files_violation("a block has more content than its batch");
  piece_ = 0;
  data_offset_ = 0;
  call.step.used_up_block = true;
  call.step.ends_batch = block->header().ends_batch();
  if (call.step.ends_batch && std::exchange(index_, 0) < batch.list.entries_size())
    throw_files_violation("a batch ends before its content");
  return std::move(call.step);
}

bool ContentWriter::write_entry(Call& call) {
  const IncomingItem::Action action = call.item().action;
  if (call.batch.answer.needs(index_) != wire::FilesReply::CONTENT) {
    if (call.entry().folder() || action == IncomingItem::Action::none) return true;
    call.step.advance.path = call.entry().path();
    call.count(1, listed_size(call.entry()), true);
    return true;
  }
  if (action == IncomingItem::Action::none) return pass_over_file(call);
  try {
    return write_file(call);
  } catch (const DamagedFile&) {
    throw;
  } catch (const std::system_error& error) {
    // A stream is all that its transfer has, and might never end.
    if (!store_ || is_stream(call.entry())) throw;
    call.batch.drop_for(error, action == IncomingItem::Action::store ? "written" : "compared",
                        index_, call.step.advance);
    remove_partial(call.item());
    return pass_over_file(call);
  }
}

bool ContentWriter::write_file(Call& call) {
  call.step.advance.path = call.entry().path();
  // An empty partial file has a meaning, so none is made before its content comes.
  if (!output_ && (call.item().held > 0 || piece_in(call) != nullptr)) open(call);
  while (output_) {
    const wire::FilePiece* piece = piece_in(call);
    const std::uint64_t due = call.block == nullptr ? call.entry().size() : output_->position();
    call.step.busy = !check_.catch_up(output_->file(), due);
    if (call.step.busy || piece == nullptr) break;
    if (piece->abandoned()) {
      call.batch.drop(index_, call.step.advance);
      remove_partial(call.item());
      return pass_over_file(call);
    }
    call.step.busy = !write_piece(*piece, call) || (piece->last() && !finish(*piece, call));
    if (call.step.busy) break;
    next_piece(*piece);
    if (piece->last()) return true;
  }
  return false;
}

bool ContentWriter::write_piece(const wire::FilePiece& piece, Call& call) {
  if (piece.data() > 0 && piece_done_ == 0) {
    check_fits(piece.data(), call);
    const ByteView data = call.block->payload().subspan(data_offset_, piece.data());
    check_.add(data);
    output_->write(data);
    call.count(0, data.size(), false);
    piece_done_ = 1;
  }
  while (piece_done_ < piece.hole()) {
    if (check_.step_is_over()) return false;
    check_fits(piece.hole() - piece_done_, call);
    const std::uint64_t done = output_->write_zeros(piece.hole() - piece_done_);
    if (!store_) check_.spend(done);
    call.count(0, done, false);
    piece_done_ += done;
  }
  return copy_chunks(piece, call);
}

bool ContentWriter::copy_chunks(const wire::FilePiece& piece, Call& call) {
  const IncomingItem& item = call.item();
  for (; piece_done_ < piece.copy(); ++piece_done_) {
    if (check_.step_is_over()) return false;
    const std::uint64_t chunk = piece.first_chunk() + piece_done_;
    if (chunk >= item.basis.count()) throw_files_violation("a piece copies what was not offered");
    check_fits(item.basis.size_of(chunk), call);
    if (!basis_) basis_ = Store::open_beside(*cursor_, call.entry().path(), item.present);
    chunk_.resize(item.basis.size_of(chunk));
    // If the file has changed since it was signed, the hash shows that.
    const std::size_t read = basis_.read(chunk_, item.basis.offset_of(chunk));
    check_.add_copied(hash_chunk(ByteView(chunk_).first(read)));
    check_.spend(chunk_.size());
    output_->write(chunk_);
    call.count(0, chunk_.size(), true);
  }
  return true;
}

bool ContentWriter::finish(const wire::FilePiece& piece, Call& call) {
  const wire::FileEntry& entry = call.entry();
  if (!is_stream(entry) && output_->position() != entry.size())
    throw_files_violation("a file ends before its size");
  if (!check_.catch_up(output_->file(), entry.size())) return false;
  const bool same_hash = check_.finish() == piece.hash();
  const bool compares = call.item().action == IncomingItem::Action::compare;
  if (compares ? is_confirmed(call, same_hash) : same_hash) {
    if (!compares)
      output_->finish(is_stream(entry) ? std::nullopt : std::optional(modified_time(entry)));
    call.count(1, 0, false);
  } else {
    on_mismatch(call);
  }
  output_.reset();
  basis_ = {};
  return true;
}

/// A sender gets one guess at a file in a transfer, and not one for each entry that it can list.
bool ContentWriter::is_confirmed(const Call& call, bool same_hash) {
  if (same_hash && misguessed_.empty()) return true;
  cursor_->find(split_leaf(call.entry().path()).first);
  const std::size_t path =
      std::hash<std::string>()(cursor_->stored_path() + "/" + call.item().present);
  if (misguessed_.size() == max_misguessed || misguessed_.contains(path)) return false;
  if (!same_hash) misguessed_.insert(path);
  return same_hash;
}

void ContentWriter::on_mismatch(Call& call) {
  const IncomingItem& item = call.item();
  if (item.action == IncomingItem::Action::store && (item.held > 0 || !basis_))
    throw DamagedFile(call.entry(), item.held > 0);
  const files::IfExists if_exists = store_->if_exists();
  if (if_exists == files::IfExists::fail || if_exists == files::IfExists::skip)
    throw_name_taken(if_exists);
  // It tells the next try to trust nothing that is here.
  remove_partial(item);
  store_->partials().create(item.partial, call.entry().path(), item.permissions);
  call.batch.drop(index_, call.step.advance);
  call.step.needs_another_try = true;
}

bool ContentWriter::pass_over_file(Call& call) {
  while (const wire::FilePiece* piece = piece_in(call)) {
    next_piece(*piece);
    if (piece->last() || piece->abandoned()) return true;
  }
  return false;
}

void ContentWriter::open(Call& call) {
  const wire::FileEntry& entry = call.entry();
  const IncomingItem& item = call.item();
  const bool sparse = entry.holes() > 0;
  if (!store_) {
    output_.emplace(sink_);
  } else if (item.action == IncomingItem::Action::compare) {
    output_.emplace(Store::open_beside(*cursor_, entry.path(), item.present), item.held, false);
  } else if (item.held > 0) {
    output_.emplace(store_->partials().reopen(item.partial, entry.path(), item.permissions),
                    item.held, sparse);
  } else {
    // It may have other permissions.
    if (item.had_partial) remove_partial(item);
    output_.emplace(store_->partials().create(item.partial, entry.path(), item.permissions), 0,
                    sparse);
  }
  check_.begin_file(entry.size(), item.held);
  call.count(0, item.held, true);
}

const wire::FilePiece* ContentWriter::piece_in(const Call& call) const {
  if (call.block == nullptr || piece_ == call.block->header().pieces_size()) return nullptr;
  return &call.block->header().pieces(piece_);
}

void ContentWriter::next_piece(const wire::FilePiece& piece) {
  data_offset_ += piece.data();
  piece_done_ = 0;
  ++piece_;
}

void ContentWriter::check_fits(std::uint64_t size, const Call& call) const {
  if (is_stream(call.entry())) {
    const std::uint64_t most = std::min<std::uint64_t>(call.item().max_size, INT64_MAX);
    if (size > most - output_->position()) throw_too_large(most);
  } else if (size > call.entry().size() - output_->position()) {
    throw_files_violation("a file has more content than its size");
  }
}

void ContentWriter::remove_partial(const IncomingItem& item) {
  output_.reset();
  basis_ = {};
  if (store_) store_->partials().folder().remove_file(item.partial);
}

}  // namespace warren::detail
