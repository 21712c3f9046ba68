// Sending and receiving files.
#include <warren/files.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"

namespace warren::c {
namespace {

using GivenReceiverOptions = Input<warren_receiver_options>;

warren_transfer to_c_transfer(const files::Transfer& transfer, const std::error_code& error = {},
                              std::string_view message = {}) {
  warren_transfer result{.peer = to_c(transfer.peer),
                         .files = transfer.files,
                         .bytes = transfer.bytes,
                         .skipped = transfer.skipped,
                         .error = error_of(error)};
  copy_text(message, result.message);
  return result;
}

files::Receiver::Allow allowed_senders(const GivenReceiverOptions& given) {
  const char* const* allow = given[&warren_receiver_options::allow];
  if ((allow != nullptr) == (given[&warren_receiver_options::allow_anyone] != 0))
    fail(WARREN_ERROR_INVALID_ARGUMENT, "set either allow or allow_anyone");
  if (allow != nullptr) return only_these(allow);
  return [](const NodeId&) { return true; };
}

files::IfExists if_exists_of(int choice) {
  switch (choice) {
    case WARREN_IF_EXISTS_FAIL:
      return files::IfExists::fail;
    case WARREN_IF_EXISTS_SKIP:
      return files::IfExists::skip;
    case WARREN_IF_EXISTS_RENAME:
      return files::IfExists::rename;
    case WARREN_IF_EXISTS_REPLACE:
      return files::IfExists::replace;
    default:
      fail(WARREN_ERROR_INVALID_ARGUMENT, "if_exists is none of WARREN_IF_EXISTS_*");
  }
}

Task store_transfer(asio::awaitable<files::Transfer> sending, Output<warren_transfer> result) {
  try {
    const files::Transfer transfer = co_await std::move(sending);
    result.set(to_c_transfer(transfer));
  } catch (const files::Incomplete& failure) {
    result.set(to_c_transfer(failure.transfer(), failure.code(), failure.what()));
    throw;
  }
}

Task store_receipt(files::Receiver& receiver, Output<warren_transfer> result) {
  const files::Receipt receipt = co_await receiver.next();
  result.set(to_c_transfer(receipt.transfer, receipt.error, receipt.message));
}

}  // namespace

extern "C" int warren_send_files(warren_handle node, const char* peer, const char* const* paths,
                                 warren_transfer* transfer, const warren_wait* wait) {
  return guarded([&] {
    const auto output =
        transfer != nullptr ? Output(transfer, "the transfer") : Output<warren_transfer>();
    const auto held = find_node(node);
    const NodeId id = id_argument(peer, "peer");
    std::vector<std::filesystem::path> sources;
    std::ranges::transform(texts_of(required(paths, "paths")), std::back_inserter(sources),
                           path_of);
    if (sources.empty()) fail(WARREN_ERROR_INVALID_ARGUMENT, "there is no path to send");
    return call_on(held, wait, nullptr, [=](Call&) {
      return store_transfer(files::send(held->value, id, sources), output);
    });
  });
}

extern "C" int warren_receiver_open(warren_handle node, const char* folder,
                                    const warren_receiver_options* options,
                                    warren_handle* receiver) {
  return guarded([&] {
    cleared(receiver, "receiver");
    const auto held = find_node(node);
    const std::filesystem::path path = path_of(text_argument(folder, "folder"));
    const GivenReceiverOptions given(options, "the options");
    const files::Receiver::Allow allow = allowed_senders(given);
    files::ReceiveOptions rules{if_exists_of(given[&warren_receiver_options::if_exists])};
    if (const std::uint64_t most = given[&warren_receiver_options::max_size]) rules.max_size = most;
    return call_on(held, nullptr, receiver, [=](Call& call) {
      call.hand_out(files::Receiver(held->value, path, allow, rules, nullptr));
    });
  });
}

extern "C" int warren_receiver_next(warren_handle receiver, warren_transfer* transfer,
                                    const warren_wait* wait) {
  return guarded([&] {
    const Output output(transfer, "the transfer");
    const auto held = find_as<Held<files::Receiver>>(receiver, "a receiver");
    return call_on(held, wait, nullptr, [=](Call&) { return store_receipt(held->value, output); });
  });
}

}  // namespace warren::c
