// `warren send PATH...`, `warren receive CODE` and `warren pair`: the commands that meet by a code.
#include <asio/read.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include <warren/pairing.hpp>

#include "cli/platform/terminal.hpp"
#include "crypto/src/text.hpp"
#include "lib/services/pairing/pairing_code.hpp"
#include "lib/src/core/service_host.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "peers.hpp"
#include "transfer.hpp"

namespace warren::cli {
namespace {

using namespace std::chrono_literals;

/// Each end's first byte on the paired stream.
enum class Purpose : char { files = 'f', contact = 'c' };

constexpr std::size_t max_names_shown = 20;
constexpr std::size_t max_name_shown = 200;

struct Meeting {
  /// Held, so that it goes on to tell later redeemers that the code is used.
  pairing::Invitation invitation;
  Stream stream;
};

asio::awaitable<void> agree_on(Purpose purpose, Stream& stream) {
  char theirs = 0;
  co_await asio::async_write(stream, asio::buffer(&purpose, 1), asio::use_awaitable);
  co_await asio::async_read(stream, asio::buffer(&theirs, 1), asio::use_awaitable);
  if (theirs == static_cast<char>(purpose)) co_return;
  throw Failure(
      "the other end used the code for something else, which has spent it: `warren send` goes with "
      "`warren receive`, and `warren pair` with `warren pair`");
}

void print_code(Output& output, const std::string& code, std::chrono::seconds lifetime,
                Purpose purpose) {
  output.result(code, {{"event", "code"}, {"code", code}, {"lifetime_s", lifetime.count()}});
  const std::string time = lifetime >= 2min ? std::to_string(lifetime / 1min) + " minutes"
                                            : std::to_string(lifetime.count()) + " s";
  output.note("Within " + time + ", run this on the other machine:  warren " +
              (purpose == Purpose::files ? "receive " + code : "pair " + code + " --name NAME"));
}

asio::awaitable<Meeting> invite(Invocation& invocation, Node& node, Purpose purpose) {
  const int given = invocation.arguments.code_lifetime;
  const std::chrono::seconds lifetime =
      given > 0 ? std::chrono::seconds(given) : pairing::default_lifetime;
  Meeting meeting;
  meeting.invitation = co_await pairing::invite(node, lifetime);
  print_code(invocation.output, meeting.invitation.code(), lifetime, purpose);
  for (;;) {
    try {
      meeting.stream = co_await meeting.invitation.accept();
      break;
    } catch (const std::system_error& error) {
      const std::error_code code = error.code();
      if (code == Error::authentication_failed || code == asio::error::timed_out)
        throw Failure(detail::cause_of(error) + "; run the command again for a new one");
      if (code != Error::bootstrap_failed && code != Error::no_direct_path) throw;
      const std::string warning = explain(error, invocation.settings);
      invocation.output.note((code == Error::bootstrap_failed
                                  ? "For now the code works only on this LAN: "
                                  : "The code still holds, but there is ") +
                             warning);
      invocation.output.result("", {{"event", "warning"}, {"warning", warning}});
    }
  }
  co_await agree_on(purpose, meeting.stream);
  co_return meeting;
}

asio::awaitable<Stream> redeem(Invocation& invocation, Node& node) {
  invocation.output.status("Looking for the other machine...");
  try {
    co_return co_await pairing::redeem(node, invocation.arguments.code);
  } catch (const std::system_error& error) {
    if (error.code() != Error::authentication_failed) throw;
    throw Failure(detail::cause_of(error) + "; ask for a new one");
  }
}

void print_offer(Output& output, const files::Offer& offer, const std::string& place) {
  const bool sized = offer.total_bytes != files::unknown_size;
  std::string text =
      offer.peer.to_string() + " offers " + count_text(offer.total_files, "file") + ", " +
      (sized ? size_text(static_cast<double>(offer.total_bytes)) : "of unknown size") + ", for " +
      place + ":";
  // Hidden names first: in a home folder they are what could do harm.
  std::vector<std::string> names = offer.names;
  std::ranges::stable_partition(names,
                                [](const std::string& name) { return name.starts_with('.'); });
  for (std::size_t i = 0; i < std::min(names.size(), max_names_shown); ++i)
    text += "\n  " + detail::printable(names[i].substr(0, max_name_shown));
  if (names.size() > max_names_shown)
    text += "\n  and " + std::to_string(names.size() - max_names_shown) + " more";
  output.note(text);
  Json object = {{"event", "offer"},
                 {"peer", offer.peer.to_string()},
                 {"names", offer.names},
                 {"files", offer.total_files}};
  if (sized) object["bytes"] = offer.total_bytes;
  output.result("", object);
}

/// The receiving end of one code.
class CodeReceiver {
 public:
  CodeReceiver(Invocation& invocation, Node& node)
      : invocation_(invocation),
        node_(node),
        folder_(invocation.arguments.folder.empty()
                    ? std::filesystem::current_path()
                    : detail::utf8_path(invocation.arguments.folder)),
        receiver_(make_receiver(invocation, node, folder_,
                                [this](const NodeId& id) { return id == sender_; })) {
    receiver_.set_approval(std::bind_front(&CodeReceiver::approve, this));
  }

  asio::awaitable<void> run() {
    Stream stream = co_await redeem(invocation_, node_);
    sender_ = stream.peer();
    co_await agree_on(Purpose::files, stream);
    detail::TaskGroup waiting(detail::NodeAccess::host(node_)->tasks);
    co_await detail::first_success(waiting, await_receipt(), await_sender_gone(std::move(stream)),
                                   0s);
    if (!receipt_ && invocation_.arguments.to_stdout)
      throw Failure("the sender went away, so the output is not complete");
    if (!receipt_)
      throw Failure("the sender went away; with a new code, the transfer goes on where it stopped");
    if (declined_) throw Failure("declined; nothing was stored");
    print_receipt(invocation_.output, *receipt_);
    if (receipt_->error && invocation_.arguments.to_stdout)
      throw Failure("the output is not complete");
    if (!receipt_->error || receipt_->error == Error::transfer_failed)
      require_complete(receipt_->transfer);
    if (receipt_->error)
      throw Failure("the transfer is not complete; with a new code, it goes on where it stopped");
  }

 private:
  std::string describe_place() const {
    if (invocation_.arguments.to_stdout) return "standard output";
    return detail::printable(folder_.string()) +
           (invocation_.arguments.if_exists == "replace" ? ", replacing what differs" : "");
  }

  asio::awaitable<bool> approve(files::Offer offer) {
    // A sender that has to start over offers the same again.
    if (approved_) {
      co_return offer.names == approved_->names&& offer.total_bytes <=
                                   approved_->total_bytes&& offer.total_files <=
                                   approved_->total_files;
    }
    if (std::exchange(asked_, true)) co_return false;
    print_offer(invocation_.output, offer, describe_place());
    if (!invocation_.arguments.yes) {
      invocation_.output.prompt("Accept? [y/N] ");
      const std::optional<std::string> line = co_await read_line();
      const std::string answer(detail::trim(line.value_or("")));
      declined_ =
          answer != "y" && answer != "Y" && answer != "yes" && answer != "Yes" && answer != "YES";
    }
    if (!declined_) approved_ = std::move(offer);
    co_return !declined_;
  }

  asio::awaitable<bool> await_receipt() {
    for (;;) {
      files::Receipt receipt = co_await receiver_.next();
      if (receipt.transfer.peer != sender_) continue;
      receipt_ = std::move(receipt);
      co_return true;
    }
  }

  asio::awaitable<bool> await_sender_gone(Stream stream) {
    std::array<char, 1> nothing{};
    std::error_code ignored;
    co_await stream.async_read_some(asio::buffer(nothing),
                                    asio::redirect_error(asio::use_awaitable, ignored));
    // The receipt says more, if there is one.
    co_await pause(1s);
    co_return true;
  }

  Invocation& invocation_;
  Node& node_;
  std::filesystem::path folder_;
  std::optional<NodeId> sender_;
  std::optional<files::Offer> approved_;
  bool asked_ = false;
  bool declined_ = false;
  std::optional<files::Receipt> receipt_;
  files::Receiver receiver_;
};

}  // namespace

void check_code_command(const Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  if (!arguments.code.empty()) detail::PairingCode::parse(arguments.code);
  if (arguments.command == "send") {
    preview_send(invocation);
  } else if (arguments.command == "receive" && !arguments.yes && !stdin_is_terminal()) {
    throw UsageError("there is no terminal to ask whether to take what is offered; pass --yes",
                     "warren receive");
  } else if (arguments.command == "pair") {
    check_contact_name(arguments.name, arguments.command);
    if (contacts_of(invocation).find(arguments.name))
      throw Failure(arguments.name + " is a contact already; `warren contacts remove " +
                    arguments.name + "` frees the name");
  }
}

asio::awaitable<void> run_send_by_code(Invocation& invocation, Node& node) {
  const Meeting meeting = co_await invite(invocation, node, Purpose::files);
  invocation.peer = meeting.stream.peer();
  invocation.output.note(invocation.peer.to_string() + " has the code, and is asked to accept.");
  co_await run_send(invocation, node);
}

asio::awaitable<void> run_receive_by_code(Invocation& invocation, Node& node) {
  CodeReceiver receiver(invocation, node);
  co_await receiver.run();
}

asio::awaitable<void> run_pair(Invocation& invocation, Node& node) {
  Meeting meeting;
  if (invocation.arguments.code.empty()) {
    meeting = co_await invite(invocation, node, Purpose::contact);
  } else {
    meeting.stream = co_await redeem(invocation, node);
    co_await agree_on(Purpose::contact, meeting.stream);
  }
  add_contact(invocation, meeting.stream.peer());
}

}  // namespace warren::cli
