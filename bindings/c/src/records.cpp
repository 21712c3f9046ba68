// Signed values under a node's names.
#include <warren/records.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"

namespace warren::c {
namespace {

static_assert(WARREN_MAX_RECORD == records::max_size);

Task put_record(Node& node, const std::string& name, const std::string& value,
                std::chrono::seconds lifetime) {
  co_await records::put(node, name, value, lifetime);
}

Task get_record(Node& node, NodeId owner, const std::string& name, char* buffer,
                std::size_t* size) {
  const std::optional<records::Record> record = co_await records::get(node, owner, name);
  if (!record) fail(WARREN_ERROR_RECORD_NOT_FOUND, "");
  if (record->value.size() > WARREN_MAX_RECORD)
    fail(WARREN_ERROR_PROTOCOL_VIOLATION, "the record is too long");
  *size = record->value.copy(buffer, record->value.size());
}

}  // namespace

extern "C" int warren_record_put(warren_handle node, const char* name, const void* value,
                                 size_t size, uint64_t lifetime_s, const warren_wait* wait) {
  return guarded([&] {
    const auto held = find_node(node);
    const std::string key = text_argument(name, "name");
    const std::string bytes = message_argument(value, size, WARREN_MAX_RECORD);
    const std::chrono::seconds lifetime = seconds_of(lifetime_s, records::default_lifetime);
    return call_on(held, wait, nullptr,
                   [=](Call&) { return put_record(held->value, key, bytes, lifetime); });
  });
}

extern "C" int warren_record_get(warren_handle node, const char* owner, const char* name,
                                 void* buffer, size_t capacity, size_t* size,
                                 const warren_wait* wait) {
  return guarded([&] {
    cleared(size, "size");
    const auto held = find_node(node);
    const NodeId id = id_argument(owner, "owner");
    const std::string key = text_argument(name, "name");
    char* const room = buffer_argument(buffer, capacity, WARREN_MAX_RECORD);
    return call_on(held, wait, nullptr,
                   [=](Call&) { return get_record(held->value, id, key, room, size); });
  });
}

}  // namespace warren::c
