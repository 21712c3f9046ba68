#include <list>
#include <mutex>

#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/services/files/receipt_queue.hpp"
#include "lib/services/files/receiving.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::size_t max_transfers = 16;
// So that one sender, whose streams may say nothing for ever, cannot take them all.
constexpr std::size_t max_transfers_per_sender = 4;

void prepare_receiving_folder(const std::filesystem::path& folder) {
  std::error_code error;
  make_folders(folder, error);
  if (error) throw_file_error(error, "make the folder", folder.string());
  check_writable(folder);
}

}  // namespace
}  // namespace detail

class files::Receiver::State {
 public:
  State(Node& node, detail::Destination destination, Allow allow, Progress progress)
      : node_(node.borrow()),
        destination_(std::move(destination)),
        allow_(std::move(allow)),
        progress_(std::move(progress)),
        receipts_(std::make_shared<detail::ReceiptQueue>(node.get_executor())),
        listener_(node.listen(detail::files_service)),
        tasks_(node.task_scope()) {
    if (!destination_.sink) detail::prepare_receiving_folder(destination_.folder);
    tasks_.spawn(accept_all(
        std::make_unique<detail::OnExit>([receipts = receipts_] { receipts->close(); })));
  }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() = default;

  /// These three are for any thread. All the rest runs inside the node.
  bool is_open() const { return node_.is_open(); }
  void set_approval(Approve approve) {
    auto shared = std::make_shared<const Approve>(std::move(approve));
    const std::scoped_lock lock(approve_mutex_);
    approve_.swap(shared);
  }
  detail::Task<Receipt> next() { return detail::ReceiptQueue::pop(node_.borrow(), receipts_); }

 private:
  using Active = std::list<detail::Receiving*>;

  static void check_room(const Active& active, const NodeId& sender, std::size_t spare) {
    const auto own = std::ranges::count_if(
        active, [&](const auto* other) { return other->transfer().peer == sender; });
    if (active.size() >= detail::max_transfers + spare ||
        std::cmp_greater_equal(own, detail::max_transfers_per_sender + spare)) {
      throw std::system_error(Error::refused,
                              "it has too many transfers in progress; try again later");
    }
  }

  static void check_sink(const std::shared_ptr<bool>& taken) {
    if (taken && *taken) throw std::system_error(Error::refused, "it takes only one transfer");
  }

  std::shared_ptr<const Approve> approval() {
    const std::scoped_lock lock(approve_mutex_);
    return approve_;
  }

  /// `on_end` is an argument so that it runs even if the node ends before this has started.
  detail::Task<> accept_all([[maybe_unused]] std::unique_ptr<detail::OnExit> on_end) {
    for (;;) {
      Stream stream = co_await listener_.accept();
      tasks_.spawn(serve(std::make_shared<detail::Receiving>(node_.borrow(), std::move(stream),
                                                             destination_, progress_)));
    }
  }

  detail::Task<> serve(std::shared_ptr<detail::Receiving> receiving) {
    // A stream can complete after this object is gone, and then nothing here may be touched.
    const std::shared_ptr<detail::ReceiptQueue> receipts = receipts_;
    const std::shared_ptr<bool> sink_taken = destination_.sink ? sink_taken_ : nullptr;
    const std::shared_ptr<Active> active = active_;
    const std::shared_ptr<const Approve> approve = approval();
    Receipt receipt;
    try {
      if (!allow_(receiving->transfer().peer)) {
        throw std::system_error(Error::refused, "it does not take files from " +
                                                    receiving->transfer().peer.to_string());
      }
      // One place more, for a transfer that is about to replace another.
      check_room(*active, receiving->transfer().peer, 1);
      check_sink(sink_taken);
      const auto entry = active->insert(active->end(), receiving.get());
      const detail::OnExit leave([&] { active->erase(entry); });
      co_await receiving->read_hello();
      // A sender that was killed is back long before its old session times out.
      Active others;
      for (detail::Receiving* other : *active) {
        if (other != receiving.get())
          other->name() == receiving->name() ? other->abort() : others.push_back(other);
      }
      check_room(others, receiving->transfer().peer, 0);
      if (approve && *approve) co_await receiving->seek_approval(*approve);
      check_sink(sink_taken);
      if (sink_taken) *sink_taken = true;
      co_await receiving->run();
    } catch (const std::system_error& error) {
      const bool from_disk = error.code().category() == std::generic_category();
      receipt.error = from_disk ? make_error_code(Error::transfer_failed) : error.code();
      // The system's own words are the cause, and Warren's only repeat it.
      const bool has_own_words = error.code().category() == error_category() ||
                                 error.code() == asio::error::connection_reset;
      receipt.message = has_own_words ? detail::cause_of(error) : error.what();
    }
    if (receipt.error.category() == error_category()) {
      co_await receiving->refuse(static_cast<Error>(receipt.error.value()), receipt.message);
    }
    receipt.transfer = receiving->transfer();
    const bool goes_on = receiving->starts_over();
    // Closed before the receipt shows, so that a program may close its node at once.
    receiving->close();
    if (!goes_on) receipts->push(std::move(receipt));
  }

  Node node_;
  detail::Destination destination_;
  std::shared_ptr<bool> sink_taken_ = std::make_shared<bool>(false);
  Allow allow_;
  std::mutex approve_mutex_;
  std::shared_ptr<const Approve> approve_;
  Progress progress_;
  std::shared_ptr<detail::ReceiptQueue> receipts_;
  std::shared_ptr<Active> active_ = std::make_shared<Active>();
  Listener listener_;
  /// Last, so that its coroutines are cancelled before anything that they use is gone.
  TaskScope tasks_;
};

files::Receiver::Receiver(Node& node, const std::filesystem::path& folder, Allow allow,
                          Progress progress)
    : Receiver(node, folder, std::move(allow), {}, std::move(progress)) {}

files::Receiver::Receiver(Node& node, const std::filesystem::path& folder, Allow allow,
                          ReceiveOptions options, Progress progress)
    : state_(std::make_shared<State>(node, detail::Destination{folder, {}, options},
                                     std::move(allow), std::move(progress))) {}

files::Receiver::Receiver(Node& node, Sink sink, Allow allow, ReceiveOptions options,
                          Progress progress) {
  if (!sink) throw std::system_error(make_error_code(std::errc::invalid_argument), "no sink");
  state_ = std::make_shared<State>(node, detail::Destination{{}, std::move(sink), options},
                                   std::move(allow), std::move(progress));
}

bool files::Receiver::is_open() const { return state_ && state_->is_open(); }

void files::Receiver::set_approval(Approve approve) {
  if (!state_) detail::throw_empty("receiver");
  state_->set_approval(std::move(approve));
}

asio::awaitable<files::Receipt> files::Receiver::next() {
  if (!state_) detail::throw_empty("receiver");
  return state_->next();
}

}  // namespace warren
