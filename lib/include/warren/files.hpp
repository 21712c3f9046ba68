#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <limits>
#include <span>
#include <string>
#include <system_error>
#include <vector>

#include <warren/node.hpp>

/// Sends files and folders of any size, in bounded memory. Contents, modification times,
/// permissions, holes and symbolic links arrive. A file has its name only once it is whole, checked
/// and synced. An item that cannot be sent or stored is left out and named at both ends, and all
/// the rest arrives. Nothing is overwritten unless the receiver asks for that, and a transfer that
/// is repeated goes on where it stopped. Contents are compressed for as long as that is quicker.
namespace warren::files {

/// An item that did not arrive. Both texts are safe to print.
struct Omission {
  enum class Cause : std::uint8_t {
    /// It could not be read or stored, or its name is taken.
    error,
    /// It is a device, a pipe, a socket, or a link that cannot be kept.
    unsupported,
    /// The receiver keeps what it has, by `IfExists::skip`.
    exists,
  };

  std::string name;
  /// Completes a sentence that begins with the name: "cannot be read: Permission denied".
  std::string reason;
  Cause cause = Cause::error;
};

/// An item that arrived under another name, because its own is taken or the disk forbids it. Both
/// texts are safe to print.
struct Renaming {
  std::string name;
  std::string stored_as;
};

/// How far a transfer has come.
struct Transfer {
  NodeId peer;
  Path path;
  /// The file in hand, safe to print.
  std::string name;
  /// Links count as files.
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
  /// The part of `bytes` that the receiver had already.
  std::uint64_t reused_bytes = 0;
  /// As the sender counted them at the start. `total_bytes` is 0 for a stream.
  std::uint64_t total_files = 0;
  std::uint64_t total_bytes = 0;
  /// How many items were left out, by either end. What `SendOptions::exclude` matches is not.
  std::uint64_t skipped = 0;
  /// These two hold the first 100,000 items, or 16 MiB of text, between them.
  std::vector<Omission> left_out;
  std::vector<Renaming> renamed;
  /// False once an item is left out for another cause than `Omission::Cause::exists`.
  bool complete = true;
};

/// Called often, on the node's executor. It must not block.
using Progress = std::function<void(const Transfer&)>;

/// `Error::transfer_failed`, for a transfer that ran to its end and left items out because of
/// errors.
class Incomplete : public std::system_error {
 public:
  Incomplete(const std::string& what, Transfer transfer);

  const Transfer& transfer() const { return *transfer_; }

 private:
  std::shared_ptr<const Transfer> transfer_;
};

/// Name one before the `co_await` that uses it: GCC 12 destroys a temporary there twice.
struct SendOptions {
  /// Patterns of what to pass over, as in rsync and git: `*.o`, `build/`, `/top`, `!keep.o`.
  std::vector<std::string> exclude;
  /// Sends what each link points to, wherever that is, in place of the link.
  bool follow_links = false;
  /// For a single path: the name under which it arrives, in place of its own.
  std::string name;
};

/// Returns once the receiver has everything safely, but for what is `Omission::Cause::unsupported`
/// or `exists`. Throws `Incomplete` if only the rest has arrived. Also throws as `Node::connect`
/// and `Stream` do, the system's error if a path is missing or none can be read, or
/// `Error::refused` or `Error::transfer_failed` with the receiver's reason. Cancelling leaves the
/// transfer ready to be resumed.
asio::awaitable<Transfer> send(Node& node, const NodeId& peer,
                               std::vector<std::filesystem::path> paths, Progress progress = {});
asio::awaitable<Transfer> send(Node& node, const NodeId& peer,
                               std::vector<std::filesystem::path> paths, const SendOptions& options,
                               Progress progress);

/// Fills the start of the buffer and returns how much, or 0 at the end. It may block, and throws
/// `std::system_error` if it fails. It is called as `Node::offload` calls, one call at a time.
using Source = std::function<std::size_t(std::span<std::uint8_t>)>;
/// Takes all of the bytes, under the same rules.
using Sink = std::function<void(std::span<const std::uint8_t>)>;

/// As `send`, for one file of unknown size, which arrives for its owner alone. It cannot be
/// resumed, and a receiver of release 0.1 cannot take it.
asio::awaitable<Transfer> send_stream(Node& node, const NodeId& peer, std::string name,
                                      Source source, Progress progress = {});

/// The size of a stream in an `Offer`.
inline constexpr std::uint64_t unknown_size = std::numeric_limits<std::uint64_t>::max();

/// What a sender says that it will send.
struct Offer {
  /// Proven.
  NodeId peer;
  /// The top-level files and folders, up to 16,384, safe to print. A folder's ends in '/'.
  std::vector<std::string> names;
  /// With all that the folders hold.
  std::uint64_t total_files = 0;
  /// Or `unknown_size`.
  std::uint64_t total_bytes = 0;
};

/// A transfer that has ended at the receiver.
struct Receipt {
  Transfer transfer;
  /// Empty if all is stored. `Error::refused` for a sender or an offer that is not taken,
  /// `Error::transfer_failed` for what could not be stored or was left out because of an error,
  /// and otherwise the stream's error.
  /// A sender that gives up causes `connection_reset`, and `message` has its reason if it gave one.
  std::error_code error;
  /// The cause in words, safe to print.
  std::string message;
};

/// What becomes of a file or link whose name is taken by something else.
enum class IfExists : std::uint8_t {
  /// It is left out as an error.
  fail,
  /// It is left out, and the transfer counts as complete.
  skip,
  /// It is stored beside the other, as "notes (1).txt".
  rename,
  /// It atomically takes the place of the other, unless that is a folder. A file of the same size
  /// and time counts as the same, and of any other only the differences travel. So a sender can
  /// learn what the files in the folder contain.
  replace,
};

struct ReceiveOptions {
  IfExists if_exists = IfExists::fail;
  /// Of one transfer. A larger one fails before its first byte, and a stream when it gets there.
  std::uint64_t max_size = std::numeric_limits<std::uint64_t>::max();
};

/// Takes up to 16 transfers at once, 4 from one sender, into a folder, from its making until it is
/// destroyed. Any thread may use it. `allow` must not block.
class Receiver {
 public:
  using Allow = std::function<bool(const NodeId& sender)>;
  using Approve = std::function<asio::awaitable<bool>(Offer)>;

  /// Makes the folder if it is missing. Throws if it cannot be used, or if the node has a receiver.
  Receiver(Node& node, const std::filesystem::path& folder, Allow allow, Progress progress = {});
  Receiver(Node& node, const std::filesystem::path& folder, Allow allow, ReceiveOptions options,
           Progress progress);
  /// Passes the content of one transfer, of a single file or a stream, to `sink`, and refuses any
  /// later one. The content is whole only if its receipt has no error.
  Receiver(Node& node, Sink sink, Allow allow, ReceiveOptions options, Progress progress);
  Receiver(Receiver&&) noexcept = default;
  Receiver& operator=(Receiver&&) noexcept = default;
  ~Receiver() = default;

  /// False once the node has begun to close. One that is moved from throws `bad_descriptor` from
  /// its other calls, and is not open either.
  bool is_open() const;

  /// From now on, awaits `approve` for each offer of an allowed sender, before anything is written.
  /// It may take minutes, runs for several offers at once, is asked again when a sender tries
  /// again, and is cancelled when the receiver or its node ends.
  ///
  /// False gives `Error::refused` at both ends, and so does an offer without names: release 0.1
  /// lists none, and no sender lists more than 16,384 or 512 KiB. What goes beyond the offer,
  /// in names, files or bytes, is not written, and gives `Error::transfer_failed`.
  void set_approval(Approve approve);

  /// The next transfer to end. Up to 1,024 receipts wait; more are dropped. Throws
  /// `operation_aborted` once the node has closed. Cancelling loses nothing.
  asio::awaitable<Receipt> next();

 private:
  class State;
  std::shared_ptr<State> state_;
};

}  // namespace warren::files
