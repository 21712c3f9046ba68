// What sending and receiving by ID and by code share.
#pragma once

#include "commands.hpp"

namespace warren::cli {

/// Throws `UsageError` if the flags of `send` do not go with its paths.
void check_send_arguments(const Invocation& invocation);
/// Throws if nothing can be sent, and names what will be left out. It reads no file.
void preview_send(const Invocation& invocation);

/// Into `folder`, or to standard output.
files::Receiver make_receiver(Invocation& invocation, Node& node,
                              const std::filesystem::path& folder, files::Receiver::Allow allow);
void print_receipt(Output& output, const files::Receipt& receipt);
/// Throws `Failure` if items were left out that nobody asked to have left out.
void require_complete(const files::Transfer& transfer);

}  // namespace warren::cli
