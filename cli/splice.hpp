// Copies between a stream and a socket.
#pragma once

#include <utility>

#include <asio/generic/stream_protocol.hpp>

#include <warren/stream.hpp>

namespace warren::cli {

using Socket = asio::generic::stream_protocol::socket;

/// Copies both ways and passes each end of input on, until both ways have ended. With
/// `reader_rules` the end of the stream's data is enough. A failure is thrown, after all that the
/// stream did bring has been passed on. If the socket fails, or `input_failed` at its end, the
/// stream is aborted. `broken_pipe` means only that one side stopped reading: the socket has then
/// been given all of the stream, or takes no more.
asio::awaitable<void> splice(Stream& stream, Socket& socket, bool reader_rules = false,
                             std::function<bool()> input_failed = {});

}  // namespace warren::cli
