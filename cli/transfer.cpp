// `warren send` and `warren receive`.
#include "transfer.hpp"

#include <asio/error.hpp>

#include "cli/platform/stdio_bridge.hpp"
#include "lib/services/files/names.hpp"
#include "lib/services/files/source_tree.hpp"
#include "lib/src/platform/utf8_path.hpp"

namespace warren::cli {
namespace {

bool sends_stdin(const Invocation& invocation) {
  return std::ranges::count(invocation.paths, "-") > 0;
}

files::SendOptions send_options(const Arguments& arguments) {
  return {arguments.exclude, arguments.follow_links, arguments.name};
}

const char* cause_name(files::Omission::Cause cause) {
  if (cause == files::Omission::Cause::exists) return "exists";
  return cause == files::Omission::Cause::unsupported ? "unsupported" : "error";
}

Json describe_transfer(const char* event, const files::Transfer& transfer, bool complete) {
  Json object = {{"event", event},
                 {"peer", transfer.peer.to_string()},
                 {"files", transfer.files},
                 {"bytes", transfer.bytes},
                 {"reused_bytes", transfer.reused_bytes},
                 {"path", path_name(transfer.path)},
                 {"complete", complete},
                 {"skipped", transfer.skipped}};
  for (const files::Omission& item : transfer.left_out) {
    object["left_out"].push_back(
        {{"name", item.name}, {"reason", item.reason}, {"cause", cause_name(item.cause)}});
  }
  for (const files::Renaming& item : transfer.renamed)
    object["renamed"].push_back({{"name", item.name}, {"stored_as", item.stored_as}});
  return object;
}

void print_items(Output& output, const files::Transfer& transfer) {
  for (const files::Renaming& item : transfer.renamed)
    output.note("Renamed: " + item.name + " is stored as " + item.stored_as);
  bool name_taken = false;
  for (const files::Omission& item : transfer.left_out) {
    output.note("Left out: " + item.name + " " + item.reason);
    name_taken |= item.reason == "exists already and differs";
  }
  if (transfer.skipped > transfer.left_out.size())
    output.note("Left out: " + std::to_string(transfer.skipped - transfer.left_out.size()) +
                " more");
  if (name_taken)
    output.note("`warren receive --if-exists` can skip, rename or replace what exists already.");
}

std::string amount_of(const files::Transfer& transfer) {
  std::string text =
      count_text(transfer.files, "file") + ", " + size_text(static_cast<double>(transfer.bytes));
  if (transfer.reused_bytes > 0)
    text += " (" + size_text(static_cast<double>(transfer.reused_bytes)) + " was there already)";
  return text;
}

void print_sent(Output& output, const files::Transfer& transfer, double seconds) {
  print_items(output, transfer);
  Json object = describe_transfer("sent", transfer, transfer.complete);
  object["elapsed_ms"] = 1000 * seconds;
  const double rate = static_cast<double>(transfer.bytes - transfer.reused_bytes) / seconds;
  output.result("Sent " + amount_of(transfer) + " in " + fixed(seconds, 1) + " s (" +
                    size_text(rate) + "/s, " + path_name(transfer.path) + ")",
                object);
}

asio::awaitable<files::Transfer> start_sending(Invocation& invocation, Node& node) {
  const files::Progress progress = std::bind_front(&Output::progress, &invocation.output);
  const files::SendOptions options = send_options(invocation.arguments);
  if (!sends_stdin(invocation))
    return files::send(node, invocation.peer, invocation.paths, options, progress);
  return files::send_stream(node, invocation.peer, options.name.empty() ? "stdin" : options.name,
                            read_stdin, progress);
}

}  // namespace

void check_send_arguments(const Invocation& invocation) {
  const std::string& name = invocation.arguments.name;
  const auto refuse = [](const std::string& text) { throw UsageError(text, "warren send"); };
  if (invocation.paths.size() > 1 && sends_stdin(invocation))
    refuse("- is standard input, which is sent by itself; write ./- for a file of that name");
  if (invocation.paths.size() > 1 && !name.empty()) refuse("--name is for a single PATH");
  if (!name.empty() && !detail::is_allowed_name(name))
    refuse("--name needs the name of a file, with no slash, not \"" + name + "\"");
}

void preview_send(const Invocation& invocation) {
  if (sends_stdin(invocation)) return;
  detail::SourceTree tree({invocation.paths, send_options(invocation.arguments)});
  for (detail::SourceTree::Batch batch; !batch.last;) {
    batch = tree.next_batch(detail::max_batch_entries);
    for (const wire::FileNotice& notice : batch.notices)
      invocation.output.note("Will leave out: " +
                             detail::printable(notice.path() + " " + notice.text()));
  }
}

files::Receiver make_receiver(Invocation& invocation, Node& node,
                              const std::filesystem::path& folder, files::Receiver::Allow allow) {
  const Arguments& arguments = invocation.arguments;
  const std::map<std::string, files::IfExists> choices = {{"fail", files::IfExists::fail},
                                                          {"skip", files::IfExists::skip},
                                                          {"rename", files::IfExists::rename},
                                                          {"replace", files::IfExists::replace}};
  const files::ReceiveOptions options{choices.at(arguments.if_exists), arguments.max_size};
  const files::Progress progress = std::bind_front(&Output::progress, &invocation.output);
  if (arguments.to_stdout)
    return {node, files::Sink(write_stdout), std::move(allow), options, progress};
  return {node, folder, std::move(allow), options, progress};
}

void require_complete(const files::Transfer& transfer) {
  if (!transfer.complete)
    throw Failure("the transfer is not complete: it left out " +
                  count_text(transfer.skipped, "item"));
}

void print_receipt(Output& output, const files::Receipt& receipt) {
  const std::string from = " from " + receipt.transfer.peer.to_string();
  print_items(output, receipt.transfer);
  Json object = describe_transfer(receipt.error ? "failed" : "received", receipt.transfer,
                                  !receipt.error && receipt.transfer.complete);
  if (!receipt.error) {
    output.result("Received " + amount_of(receipt.transfer) + from + " (" +
                      path_name(receipt.transfer.path) + ")",
                  object);
    return;
  }
  object["error"] = receipt.message;
  std::string text = receipt.error == Error::refused ? "Refused a transfer" : "A transfer failed";
  if (!receipt.transfer.complete && receipt.transfer.files > 0)
    text = "Received only " + amount_of(receipt.transfer);
  output.note(text + from + ": " + receipt.message);
  output.result("", object);
}

asio::awaitable<void> run_send(Invocation& invocation, Node& node) {
  const Clock::time_point start = Clock::now();
  files::Transfer transfer;
  try {
    transfer = co_await start_sending(invocation, node);
  } catch (const files::Incomplete& incomplete) {
    transfer = incomplete.transfer();
  } catch (const std::system_error& error) {
    const std::error_code code = error.code();
    if (code == Error::service_not_found)
      throw Failure("that node is running, but not receiving; start `warren receive` there");
    if (code == asio::error::timed_out || code == asio::error::connection_reset ||
        code == asio::error::eof) {
      throw Failure("the receiver went away (" + code.message() + "); run the same command again" +
                    (sends_stdin(invocation) ? "" : " to resume"));
    }
    throw;
  }
  print_sent(invocation.output, transfer, seconds_since(start));
  require_complete(transfer);
}

asio::awaitable<void> run_receive(Invocation& invocation, Node& node) {
  const Arguments& arguments = invocation.arguments;
  files::Receiver receiver = make_receiver(
      invocation, node, detail::utf8_path(arguments.folder), [&](const NodeId& sender) {
        return arguments.anyone || invocation.allowed.contains(sender);
      });
  // Whoever reads the output must not take nothing for an empty file.
  invocation.unfinished = arguments.to_stdout;
  co_await join_and_announce(invocation, node);
  for (;;) {
    const files::Receipt receipt = co_await receiver.next();
    print_receipt(invocation.output, receipt);
    // A stranger must not end the wait.
    if (receipt.error == Error::refused || !(arguments.once || arguments.to_stdout)) continue;
    if (receipt.error && arguments.to_stdout) throw Failure("the output is not complete");
    // A sender that was cut off will be back.
    if (receipt.error && receipt.error != Error::transfer_failed) continue;
    require_complete(receipt.transfer);
    if (receipt.error) throw Failure("the transfer could not be stored");
    invocation.unfinished = false;
    co_return;
  }
}

}  // namespace warren::cli
