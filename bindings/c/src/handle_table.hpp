// The process's table from handles to objects. Any thread may use it.
#pragma once

#include <memory>

#include "bindings/c/src/errors.hpp"

namespace warren::c {

/// What a handle stands for.
class Object {
 public:
  Object() = default;
  Object(const Object&) = delete;
  Object& operator=(const Object&) = delete;
  virtual ~Object() = default;
};

/// Room in the table. A call takes it before it waits, so that a full table loses no stream.
class ReservedHandle {
 public:
  /// Throws if the table is full.
  ReservedHandle();
  ReservedHandle(const ReservedHandle&) = delete;
  ReservedHandle& operator=(const ReservedHandle&) = delete;
  ~ReservedHandle();

  warren_handle get() const { return handle_; }
  void assign(std::shared_ptr<Object> object);

 private:
  warren_handle handle_;
  bool assigned_ = false;
};

/// Throws unless the handle is open.
std::shared_ptr<Object> find_object(warren_handle handle);
/// False if it is not open, so of several threads that end a handle only one gets true.
bool remove_handle(warren_handle handle);
[[noreturn]] void fail_as_closed();

/// Null if it is of another kind.
template <class Kind>
std::shared_ptr<Kind> find_if(warren_handle handle) {
  return std::dynamic_pointer_cast<Kind>(find_object(handle));
}

/// `kind` completes "the handle is not".
template <class Kind>
std::shared_ptr<Kind> find_as(warren_handle handle, const char* kind) {
  std::shared_ptr<Kind> object = find_if<Kind>(handle);
  if (!object) fail(WARREN_ERROR_BAD_HANDLE, std::string("the handle is not ") + kind);
  return object;
}

}  // namespace warren::c
