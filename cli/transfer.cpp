// `warren send` and `warren receive`.
#include <asio/error.hpp>

#include "commands.hpp"

namespace warren::cli {
namespace {

Json describe_transfer(const char* event, const files::Transfer& transfer) {
  return {{"event", event},
          {"peer", transfer.peer.to_string()},
          {"files", transfer.files},
          {"bytes", transfer.bytes},
          {"reused_bytes", transfer.reused_bytes},
          {"path", path_name(transfer.path)}};
}

std::string amount_of(const files::Transfer& transfer) {
  std::string text =
      count_text(transfer.files, "file") + ", " + size_text(static_cast<double>(transfer.bytes));
  if (transfer.reused_bytes > 0)
    text += " (" + size_text(static_cast<double>(transfer.reused_bytes)) + " was there already)";
  return text;
}

void print_sent(Output& output, const files::Transfer& transfer, double seconds) {
  if (transfer.skipped > 0) {
    output.note("Left out " + count_text(transfer.skipped, "item") +
                ": links and devices are not sent.");
  }
  Json object = describe_transfer("sent", transfer);
  object["skipped"] = transfer.skipped;
  object["elapsed_ms"] = 1000 * seconds;
  const double rate = static_cast<double>(transfer.bytes - transfer.reused_bytes) / seconds;
  output.result("Sent " + amount_of(transfer) + " in " + fixed(seconds, 1) + " s (" +
                    size_text(rate) + "/s, " + path_name(transfer.path) + ")",
                object);
}

}  // namespace

void print_receipt(Output& output, const files::Receipt& receipt) {
  const std::string from = " from " + receipt.transfer.peer.to_string();
  Json object = describe_transfer(receipt.error ? "failed" : "received", receipt.transfer);
  if (!receipt.error) {
    output.result("Received " + amount_of(receipt.transfer) + from + " (" +
                      path_name(receipt.transfer.path) + ")",
                  object);
    return;
  }
  object["error"] = receipt.message;
  output.note((receipt.error == Error::refused ? "Refused a transfer" : "A transfer failed") +
              from + ": " + receipt.message);
  output.result("", object);
}

asio::awaitable<void> run_send(Invocation& invocation, Node& node) {
  const files::Progress progress = std::bind_front(&Output::progress, &invocation.output);
  const Clock::time_point start = Clock::now();
  try {
    const files::Transfer transfer =
        co_await files::send(node, invocation.peer, invocation.paths, progress);
    print_sent(invocation.output, transfer, seconds_since(start));
  } catch (const std::system_error& error) {
    const std::error_code code = error.code();
    if (code == Error::service_not_found)
      throw Failure("that node is running, but not receiving; start `warren receive` there");
    if (code == asio::error::timed_out || code == asio::error::connection_reset ||
        code == asio::error::eof) {
      throw Failure("the receiver went away (" + code.message() +
                    "); run the same command again to resume");
    }
    throw;
  }
}

asio::awaitable<void> run_receive(Invocation& invocation, Node& node) {
  const Arguments& arguments = invocation.arguments;
  files::Receiver receiver(
      node, arguments.folder,
      [&](const NodeId& sender) { return arguments.anyone || invocation.allowed.contains(sender); },
      std::bind_front(&Output::progress, &invocation.output));
  co_await join_and_announce(invocation, node);
  for (;;) {
    const files::Receipt receipt = co_await receiver.next();
    print_receipt(invocation.output, receipt);
    // A stranger must not end the wait, and a sender that was cut off will be back.
    if (arguments.once && receipt.error == Error::transfer_failed)
      throw Failure("the transfer could not be stored");
    if (arguments.once && !receipt.error) co_return;
  }
}

}  // namespace warren::cli
