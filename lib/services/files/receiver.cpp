#include <list>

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

}  // namespace
}  // namespace detail

class files::Receiver::State {
 public:
  State(Node& node, std::filesystem::path folder, Allow allow, Progress progress)
      : node_(node.borrow()),
        folder_(std::move(folder)),
        allow_(std::move(allow)),
        progress_(std::move(progress)),
        receipts_(std::make_shared<detail::ReceiptQueue>(node.get_executor())),
        listener_(node.listen(detail::files_service)),
        tasks_(node.task_scope()) {
    std::error_code error;
    std::filesystem::create_directories(folder_, error);
    if (error)
      throw std::system_error(error,
                              "cannot make the folder " + detail::printable(folder_.string()));
    detail::check_writable(folder_);
    tasks_.spawn(accept_all(
        std::make_unique<detail::OnExit>([receipts = receipts_] { receipts->close(); })));
  }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() { receipts_->close(); }

  void set_approval(Approve approve) { approve_ = std::move(approve); }
  detail::Task<Receipt> next() const { return detail::ReceiptQueue::pop(receipts_); }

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

  /// `on_end` is an argument so that it runs even if the node ends before this has started.
  detail::Task<> accept_all([[maybe_unused]] std::unique_ptr<detail::OnExit> on_end) {
    for (;;) {
      Stream stream = co_await listener_.accept();
      tasks_.spawn(
          serve(std::make_shared<detail::Receiving>(node_.borrow(), std::move(stream), progress_)));
    }
  }

  detail::Task<> serve(std::shared_ptr<detail::Receiving> receiving) {
    // A stream can complete after this object is gone, and then nothing here may be touched.
    const std::shared_ptr<detail::ReceiptQueue> receipts = receipts_;
    const std::filesystem::path folder = folder_;
    const std::shared_ptr<Active> active = active_;
    const Approve approve = approve_;
    Receipt receipt;
    try {
      if (!allow_(receiving->transfer().peer)) {
        throw std::system_error(Error::refused, "it does not take files from " +
                                                    receiving->transfer().peer.to_string());
      }
      // One place more, for a transfer that is about to replace another.
      check_room(*active, receiving->transfer().peer, 1);
      const auto entry = active->insert(active->end(), receiving.get());
      const detail::OnExit leave([&] { active->erase(entry); });
      const wire::FilesHello hello = co_await receiving->read_hello();
      // A sender that was killed is back long before its old session times out.
      Active others;
      for (detail::Receiving* other : *active) {
        if (other != receiving.get())
          other->name() == receiving->name() ? other->abort() : others.push_back(other);
      }
      check_room(others, receiving->transfer().peer, 0);
      if (approve) co_await receiving->seek_approval(approve, hello);
      co_await receiving->run(folder);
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
  std::filesystem::path folder_;
  Allow allow_;
  Approve approve_;
  Progress progress_;
  std::shared_ptr<detail::ReceiptQueue> receipts_;
  std::shared_ptr<Active> active_ = std::make_shared<Active>();
  Listener listener_;
  TaskScope tasks_;
};

files::Receiver::Receiver(Node& node, const std::filesystem::path& folder, Allow allow,
                          Progress progress)
    : state_(std::make_shared<State>(node, folder, std::move(allow), std::move(progress))) {}

void files::Receiver::set_approval(Approve approve) { state_->set_approval(std::move(approve)); }

asio::awaitable<files::Receipt> files::Receiver::next() { return state_->next(); }

}  // namespace warren
