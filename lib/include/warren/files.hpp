#pragma once

#include <filesystem>
#include <functional>

#include <warren/node.hpp>

/// Sends files and folders of any size, in constant memory. Contents, modification times and the
/// run bit arrive. A file has its name only once it is whole, checked and synced. Nothing is ever
/// overwritten, and a transfer that is repeated goes on where it stopped. Contents are compressed
/// for as long as that makes the transfer quicker.
namespace warren::files {

/// How far a transfer has come.
struct Transfer {
  NodeId peer;
  Path path;
  /// The file in hand, safe to print.
  std::string name;
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
  /// The part of `bytes` that the receiver had already.
  std::uint64_t reused_bytes = 0;
  /// As the sender counted them at the start.
  std::uint64_t total_files = 0;
  std::uint64_t total_bytes = 0;
  /// At the sender: links, devices and the like inside folders, which are left out.
  std::uint64_t skipped = 0;
};

/// Called often, on the node's executor.
using Progress = std::function<void(const Transfer&)>;

/// Returns once the receiver has everything safely. Throws as `Node::connect` and `Stream` do, the
/// system's error for a file here, or `Error::refused` or `Error::transfer_failed` with the
/// receiver's reason. Cancelling leaves the transfer ready to be resumed.
asio::awaitable<Transfer> send(Node& node, const NodeId& peer,
                               std::vector<std::filesystem::path> paths, Progress progress = {});

/// What a sender says that it will send.
struct Offer {
  /// Proven.
  NodeId peer;
  /// The top-level files and folders, up to 16,384, safe to print. A folder's ends in '/'.
  std::vector<std::string> names;
  /// With all that the folders hold.
  std::uint64_t total_files = 0;
  std::uint64_t total_bytes = 0;
};

/// A transfer that has ended at the receiver.
struct Receipt {
  Transfer transfer;
  /// Empty if all is stored. `Error::refused` for a sender or an offer that is not taken,
  /// `Error::transfer_failed` for what could not be stored, and otherwise the stream's error.
  /// A sender that gives up causes `connection_reset`, and `message` has its reason if it gave one.
  std::error_code error;
  /// The cause in words, safe to print.
  std::string message;
};

/// Takes up to 16 transfers at once, 4 from one sender, into a folder, from its making until it is
/// destroyed.
class Receiver {
 public:
  using Allow = std::function<bool(const NodeId& sender)>;
  using Approve = std::function<asio::awaitable<bool>(Offer)>;

  /// Makes the folder if it is missing. Throws if it cannot be used, or if the node has a receiver.
  Receiver(Node& node, const std::filesystem::path& folder, Allow allow, Progress progress = {});
  Receiver(Receiver&&) noexcept = default;
  Receiver& operator=(Receiver&&) noexcept = default;
  ~Receiver() = default;

  /// From now on, awaits `approve` for each offer of an allowed sender, before anything is written.
  /// It may take minutes, runs for several offers at once, is asked again when a sender tries
  /// again, and is cancelled when the receiver or its node ends.
  ///
  /// False gives `Error::refused` at both ends, and so does an offer without names: release 0.1
  /// lists none, and no sender lists more than 16,384 or 512 KiB. A transfer that goes beyond its
  /// offer, in names, files or bytes, ends with `Error::transfer_failed` before that is written.
  void set_approval(Approve approve);

  /// The next transfer to end. Up to 1,024 receipts wait; more are dropped. Throws
  /// `operation_aborted` once the node has closed. Cancelling loses nothing.
  asio::awaitable<Receipt> next();

 private:
  class State;
  std::shared_ptr<State> state_;
};

}  // namespace warren::files
