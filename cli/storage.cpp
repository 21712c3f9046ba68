// `warren put`, `warren get` and `warren mail`.
#include <iostream>

#include <warren/mail.hpp>
#include <warren/records.hpp>

#include "commands.hpp"
#include "crypto/src/text.hpp"

namespace warren::cli {
namespace {

/// Keeps the lines of a value, and nothing else that a terminal would act on.
std::string printable_lines(const std::string& text, const std::string& line_break) {
  std::string safe;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find('\n', start), text.size());
    safe += (start > 0 ? line_break : "") +
            detail::printable(std::string_view(text).substr(start, end - start));
    start = end + 1;
  }
  return safe;
}

void print_message(Output& output, const mail::Message& message) {
  // Further lines are indented, so that no text can pose as another sender's.
  output.result(message.sender.to_string() + ": " + printable_lines(message.text, "\n  "),
                {{"message_id", detail::to_hex(message.id)},
                 {"peer", message.sender.to_string()},
                 {"text", message.text},
                 {"sent_at_ms", message.sent.time_since_epoch().count()}});
  if (!std::cout) throw Failure("cannot write the output, so the message stays unacknowledged");
}

void print_record(Output& output, const records::Record& record) {
  if (record.value.empty() && !output.json()) std::cout << '\n';
  output.result(printable_lines(record.value, "\n"),
                {{"value", record.value}, {"sequence", record.sequence}});
}

}  // namespace

asio::awaitable<void> run_put(Invocation& invocation, Node& node) {
  const Arguments& arguments = invocation.arguments;
  const std::chrono::seconds lifetime(arguments.lifetime);
  const std::uint64_t sequence =
      co_await records::put(node, arguments.name, arguments.text, lifetime);
  const std::string id = node.id().to_string();
  invocation.output.note("Stored. Others read it with: warren get " + id + " " +
                         detail::printable(arguments.name));
  invocation.output.result("", Json::object({{"id", id}, {"sequence", sequence}}));
}

asio::awaitable<void> run_get(Invocation& invocation, Node& node) {
  const std::optional<records::Record> record =
      co_await records::get(node, invocation.peer, invocation.arguments.name);
  if (!record)
    throw Failure(
        "no such record; check the ID and the name, and that its lifetime has not passed");
  print_record(invocation.output, *record);
}

asio::awaitable<void> run_mail_send(Invocation& invocation, Node& node) {
  try {
    const mail::Posted posted =
        co_await mail::send(node, invocation.peer, invocation.arguments.text);
    invocation.output.note(posted.mailboxes > 0 ? "Delivered." : "Stored; it waits up to 7 days.");
    invocation.output.result("", Json::object({{"message_id", detail::to_hex(posted.id)},
                                               {"delivered", posted.mailboxes > 0}}));
  } catch (const std::system_error& error) {
    if (error.code() != Error::peer_not_found) throw;
    throw Failure(
        "the recipient's key cannot be found; it must have joined this network within 7 days, as "
        "`warren mail read` does");
  }
}

asio::awaitable<void> run_mail_read(Invocation& invocation, Node& node) {
  // Its homes then keep its key when it leaves, so that it can be written to.
  co_await node.join();
  mail::Mailbox mailbox(node);
  const std::vector<mail::Message> messages = co_await mailbox.collect();
  if (messages.empty()) invocation.output.note("No mail.");
  for (const mail::Message& message : messages) {
    print_message(invocation.output, message);
    co_await mailbox.acknowledge(message.id);
  }
}

}  // namespace warren::cli
