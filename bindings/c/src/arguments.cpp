#include "bindings/c/src/arguments.hpp"

#include <set>

namespace warren::c {
namespace {

// A larger size is one that was never set.
constexpr std::size_t max_struct_size = 4096;

}  // namespace

std::string text_argument(const char* text, const char* name) { return required(text, name); }

NodeId id_argument(const char* text, const char* name) {
  return NodeId::parse(required(text, name));
}

std::string message_argument(const void* data, std::size_t size, std::size_t limit) {
  if (size > limit)
    fail(WARREN_ERROR_MESSAGE_SIZE,
         "the data may have " + std::to_string(limit) + " bytes at most");
  if (size == 0) return {};
  return {static_cast<const char*>(required(data, "the data")), size};
}

char* buffer_argument(void* buffer, std::size_t capacity, std::size_t least) {
  if (capacity < least)
    fail(WARREN_ERROR_INVALID_ARGUMENT, "the capacity must be at least " + std::to_string(least));
  return static_cast<char*>(required(buffer, "the buffer"));
}

std::vector<std::string> texts_of(const char* const* list) {
  std::vector<std::string> texts;
  for (; list != nullptr && *list != nullptr; ++list) texts.emplace_back(*list);
  return texts;
}

PeerFilter only_these(const char* const* ids) {
  std::set<NodeId> allowed;
  for (const std::string& text : texts_of(ids)) allowed.insert(NodeId::parse(text));
  return [allowed = std::move(allowed)](const NodeId& peer) { return allowed.contains(peer); };
}

std::chrono::seconds seconds_of(std::uint64_t seconds, std::chrono::seconds if_zero) {
  if (seconds == 0) return if_zero;
  return std::chrono::seconds(std::min<std::uint64_t>(seconds, INT32_MAX));
}

warren_id to_c(const NodeId& id) {
  warren_id result{};
  copy_text(id.to_string(), result.text);
  return result;
}

std::size_t shared_size(const void* given, std::size_t own_size, const char* name) {
  std::size_t size = 0;
  std::memcpy(&size, given, sizeof size);
  if (size < sizeof size || size > max_struct_size)
    fail(WARREN_ERROR_INVALID_ARGUMENT, std::string("set struct_size to the size of ") + name);
  const std::string_view bytes(static_cast<const char*>(given), size);
  if (bytes.find_first_not_of('\0', own_size) != std::string_view::npos) {
    fail(WARREN_ERROR_INVALID_ARGUMENT,
         std::string("this release of Warren does not know a field that is set in ") + name);
  }
  return std::min(size, own_size);
}

}  // namespace warren::c
