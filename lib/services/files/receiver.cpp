#include <list>

#include "crypto/src/text.hpp"
#include "lib/services/files/offer.hpp"
#include "lib/services/files/receipt_queue.hpp"
#include "lib/services/files/store.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::size_t max_transfers = 16;
// So that one sender, whose streams may say nothing for ever, cannot take them all.
constexpr std::size_t max_transfers_per_sender = 4;
// For the transfer that is being replaced to finish a sync.
constexpr auto lock_timeout = 20s;
constexpr auto lock_interval = 20ms;
// The disk writes while the network reads, so the final sync has little left to do.
constexpr std::uint64_t writeback_step = 8 << 20;

/// The receiving end of one stream.
class Receiving {
 public:
  Receiving(Node node, Stream stream, files::Progress progress)
      : node_(std::move(node)),
        frames_(std::move(stream), max_frame_size),
        progress_(std::move(progress)) {
    transfer_.peer = frames_.stream().peer();
    transfer_.path = frames_.stream().path();
  }

  const files::Transfer& transfer() const { return transfer_; }
  /// The same for each try at one transfer by one sender. Zero until known.
  const Key& name() const { return name_; }
  void close() { frames_.stream().close(); }
  void abort() { frames_.stream().abort(); }

  Task<wire::FilesHello> read_hello() {
    wire::FilesHello hello;
    co_await frames_.read_frame(hello);
    name_ = derive("warren transfer name",
                   {transfer_.peer.bytes(), bytes_of(hello.name().substr(0, sizeof(Key)))});
    transfer_.total_bytes = hello.total_bytes();
    transfer_.total_files = hello.total_files();
    co_return hello;
  }

  Task<> seek_approval(const files::Receiver::Approve& approve, const wire::FilesHello& hello) {
    Task<bool> answer = approve(read_offer(transfer_.peer, hello));
    const bool approved = co_await std::move(answer);
    if (!approved) throw std::system_error(Error::refused, "the offer was declined");
    quota_.emplace(hello);
  }

  Task<> run(std::filesystem::path folder) {
    store_ = std::make_shared<Store>(std::move(folder), name_);
    const OnExit unlock([this] { store_.reset(); });
    for (auto waited = 0ms; !store_->lock(); waited += lock_interval) {
      if (waited > lock_timeout)
        throw std::system_error(Error::transfer_failed,
                                "another process is receiving the same files");
      co_await node_.sleep(lock_interval);
    }
    for (;;) {
      const auto batch = std::make_shared<wire::FileBatch>();
      co_await frames_.read_frame(*batch);
      if (batch->entries().empty()) break;
      co_await receive_batch(batch);
    }
    store_->discard_partials();
    store_.reset();
    report();
    const wire::FilesReply done;
    co_await frames_.write_frame(done);
  }

  Task<> refuse(Error error, std::string message) {
    wire::FilesReply reply;
    reply.set_error(static_cast<std::uint32_t>(error));
    reply.set_message(std::move(message));
    reply.set_start_over(start_over_);
    try {
      co_await frames_.write_frame(reply);
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the sender is gone too
    }
  }

  bool starts_over() const { return start_over_; }

 private:
  Task<> receive_batch(std::shared_ptr<wire::FileBatch> batch) {
    if (std::cmp_greater(batch->entries_size(), max_batch_entries)) {
      throw std::system_error(Error::protocol_violation, "a batch has more than 4,096 entries");
    }
    std::vector<Store::Holding> holdings;
    wire::FilesReply reply;
    std::uint64_t missing = 0;
    for (const wire::FileEntry& entry : batch->entries()) {
      if (quota_) quota_->charge(entry);
      holdings.push_back(store_->inspect(entry));
      reply.add_offsets(holdings.back().size);
      if (!entry.folder())
        missing = std::min<std::uint64_t>(missing + entry.size() - holdings.back().size, INT64_MAX);
    }
    store_->check_space(missing);
    co_await frames_.write_frame(reply);
    for (int i = 0; i < batch->entries_size(); ++i) {
      if (!batch->entries(i).folder()) co_await receive_file(batch->entries(i), holdings[i]);
    }
    const std::function<void()> commit = [store = store_, batch, holdings] {
      store->commit(*batch, holdings);
    };
    co_await node_.offload(commit);
    reply.Clear();
    co_await frames_.write_frame(reply);
  }

  Task<> receive_file(const wire::FileEntry& entry, Store::Holding holding) {
    const File file = store_->open(entry, holding);
    transfer_.name = printable(entry.path());
    if (holding.size > 0) co_await hash_prefix(node_, file, holding.size, hash_);
    transfer_.bytes += holding.size;
    transfer_.reused_bytes += holding.size;
    std::uint64_t written_back = holding.size;
    for (std::uint64_t offset = holding.size; offset < entry.size();) {
      const ByteView chunk = co_await frames_.read_some(entry.size() - offset);
      hash_.update(chunk);
      file.write(chunk, offset);
      offset += chunk.size();
      transfer_.bytes += chunk.size();
      if (offset - written_back >= writeback_step) {
        file.start_writeback(written_back, offset - written_back);
        written_back = offset;
      }
      if (progress_) report();
    }
    Key expected{};
    co_await frames_.read(expected);
    if (hash_.finish() != expected) {
      if (holding.final) throw_name_taken(entry);
      // A crash can leave any of the partial files with wrong bytes.
      store_->discard_partials();
      start_over_ = holding.size > 0;
      throw std::system_error(Error::transfer_failed, transfer_.name + " does not match its hash");
    }
    if (!holding.final) file.set_modified(modified_time(entry));
    ++transfer_.files;
  }

  void report() {
    transfer_.path = frames_.stream().path();
    if (progress_) progress_(transfer_);
  }

  Node node_;
  FrameStream frames_;
  files::Progress progress_;
  files::Transfer transfer_;
  Key name_{};
  /// None where no approval is needed.
  std::optional<Quota> quota_;
  std::shared_ptr<Store> store_;
  Sha256 hash_;
  bool start_over_ = false;
};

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
      receipt.message =
          error.code().category() == error_category() ? detail::cause_of(error) : error.what();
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
