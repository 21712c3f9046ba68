#pragma once

// All that a program with a node and streams needs, Asio's part included.
#include <utility>

#include <asio/co_spawn.hpp>
#include <asio/io_context.hpp>
#include <asio/read.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include <warren/node.hpp>
