// Checks and converts what a C caller passes, and what it gets back.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstring>
#include <filesystem>
#include <vector>

#include <warren/node_id.hpp>
#include <warren/peer_filter.hpp>

#include "bindings/c/src/errors.hpp"

namespace warren::c {

/// Each of these throws if the argument called `name` is unusable.
template <class Value>
Value* required(Value* pointer, const char* name) {
  if (pointer == nullptr) fail(WARREN_ERROR_INVALID_ARGUMENT, std::string(name) + " is null");
  return pointer;
}

/// For a result, which is then zero if the call fails.
template <class Value>
Value* cleared(Value* pointer, const char* name) {
  *required(pointer, name) = {};
  return pointer;
}

std::string text_argument(const char* text, const char* name);
NodeId id_argument(const char* text, const char* name);
std::string message_argument(const void* data, std::size_t size, std::size_t limit);
char* buffer_argument(void* buffer, std::size_t capacity, std::size_t least);

/// On Windows, GCC 12 would take each byte of a `std::string` for a character.
inline std::filesystem::path path_of(std::string_view utf8) {
  return std::u8string(utf8.begin(), utf8.end());
}
/// Of a list that ends with a null pointer, or is one.
std::vector<std::string> texts_of(const char* const* list);
PeerFilter only_these(const char* const* ids);
/// Too large a number stays too large, and does not overflow.
std::chrono::seconds seconds_of(std::uint64_t seconds, std::chrono::seconds if_zero);
warren_id to_c(const NodeId& id);

/// How many bytes of a struct that begins with `struct_size` both the caller and this release know.
/// Throws if that field is not set, or if the caller uses a field of a later release.
std::size_t shared_size(const void* given, std::size_t own_size, const char* name);

/// Reads the caller's struct. A field that it does not have is zero, as all are if it is null.
template <class Struct>
class Input {
 public:
  Input(const Struct* given, const char* name)
      : size_(given != nullptr ? shared_size(given, sizeof(Struct), name) : 0) {
    if (given != nullptr) std::memcpy(&copy_, given, size_);
  }

  template <class Field>
  Field operator[](Field Struct::* field) const {
    const auto* end = reinterpret_cast<const char*>(&(copy_.*field) + 1);
    return end <= reinterpret_cast<const char*>(&copy_) + size_ ? copy_.*field : Field{};
  }

 private:
  std::size_t size_;
  Struct copy_{};
};

/// Fills as much of the caller's struct as it has. An empty one fills nothing.
template <class Struct>
class Output {
 public:
  Output() = default;
  Output(Struct* given, const char* name)
      : given_(required(given, name)), size_(shared_size(given, sizeof(Struct), name)) {
    set({});
  }

  std::size_t size() const { return size_; }

  void set(const Struct& value) const {
    if (given_ == nullptr) return;
    constexpr std::size_t start = sizeof value.struct_size;
    std::memcpy(reinterpret_cast<char*>(given_) + start,
                reinterpret_cast<const char*>(&value) + start, size_ - start);
  }

 private:
  Struct* given_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace warren::c
