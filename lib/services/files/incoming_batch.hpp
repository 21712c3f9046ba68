// A batch at the receiver, and what is to be done with each of its entries.
#pragma once

#include "lib/services/files/delta.hpp"
#include "lib/services/files/notices.hpp"

namespace warren::detail {

struct IncomingItem {
  enum class Action : std::uint8_t {
    /// A folder or link is made, or a file is written under its partial name and then moved.
    store,
    /// A file of its size has the name, and counts as delivered if its hash is the sender's.
    compare,
    /// It counts as delivered.
    unchanged,
    /// It is left out.
    none,
  };

  Action action = Action::store;
  /// The bytes that need not travel: of the partial file, or of the one that is compared.
  std::uint64_t held = 0;
  /// For a stream: what it may grow to.
  std::uint64_t max_size = 0;
  Permissions permissions = 0;
  /// For a file that is there and stays.
  bool changes_permissions = false;
  /// A folder that this transfer makes, or may change.
  bool own_folder = false;
  /// The name of the file that is compared, unchanged, or the basis.
  std::string present;
  ChunkLayout basis;
  std::string partial;
  bool had_partial = false;
  /// What it has added to the transfer's counts.
  std::uint64_t counted_files = 0;
  std::uint64_t counted_bytes = 0;
  std::uint64_t counted_reused = 0;
};

/// One stage has it at a time, but `list` and `answer` stay as they are once it is answered.
struct IncomingBatch {
  explicit IncomingBatch(wire::FileBatch entries)
      : list(std::move(entries)), items(list.entries_size()) {}

  /// Leaves an item out, and takes back what it had counted.
  void drop(int index, Advance& advance) {
    IncomingItem& item = items[index];
    item.action = IncomingItem::Action::none;
    advance.files -= std::exchange(item.counted_files, 0);
    advance.bytes -= std::exchange(item.counted_bytes, 0);
    advance.reused_bytes -= std::exchange(item.counted_reused, 0);
  }
  /// The same for the error that is being handled, with a notice. Rethrows an error that every
  /// other item would meet too.
  void drop_for(const std::system_error& error, const char* verb, int index, Advance& advance);

  wire::FileBatch list;
  std::vector<IncomingItem> items;
  wire::FilesReply answer;
};

/// Throws the `ItemError` for an item whose name is taken, and stays so.
[[noreturn]] void throw_name_taken(files::IfExists if_exists);

}  // namespace warren::detail
