#pragma once

#include <utility>

#include <asio/generic/stream_protocol.hpp>

#include <warren/stream.hpp>

namespace warren::cli {

using Socket = asio::generic::stream_protocol::socket;

/// Copies both ways and passes each end of input on, until both ways have ended. With
/// `reader_rules` the end of the stream's data is enough. A failure of either way aborts the stream
/// and is thrown.
asio::awaitable<void> splice(Stream& stream, Socket& socket, bool reader_rules = false);

}  // namespace warren::cli
