// The least that shows a working stream: one byte from the end that accepts.
#pragma once

#include <asio/use_awaitable.hpp>

#include "sim/population.hpp"

namespace warren::bench {

inline constexpr const char* greeting_service = "trial";

inline Task<> greet_all(Listener listener) {
  for (std::vector<Stream> open;;) {
    Stream& stream = open.emplace_back(co_await listener.accept());
    co_await stream.async_write_some(asio::buffer("!", 1), asio::use_awaitable);
  }
}

/// The stream, once the byte has come through it.
inline Task<std::optional<Stream>> get_greeting(Node& from, NodeId to, ChannelStrategy strategy) {
  try {
    Stream stream = co_await from.connect(to, greeting_service, strategy);
    std::array<char, 1> byte{};
    co_await stream.async_read_some(asio::buffer(byte), asio::use_awaitable);
    co_return stream;
  } catch (const std::system_error&) {
    co_return std::nullopt;
  }
}

}  // namespace warren::bench
