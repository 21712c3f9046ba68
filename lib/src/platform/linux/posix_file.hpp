// Files and folders.
#pragma once

#include <filesystem>
#include <utility>

#include "crypto/src/keys.hpp"

namespace warren::detail {

/// Throws `errno` as a `std::system_error` that says "cannot VERB NAME".
[[noreturn]] void throw_file_error(std::string_view verb, std::string_view name);

/// An open file or folder, and its name for messages. Failures throw.
class File {
 public:
  File() = default;
  /// Takes the result of a call such as `open`, and throws if that failed.
  File(int descriptor, std::string name);
  File(File&& other) noexcept
      : descriptor_(std::exchange(other.descriptor_, -1)), name_(std::move(other.name_)) {}
  File& operator=(File&& other) noexcept;
  ~File();

  int get() const { return descriptor_; }
  explicit operator bool() const { return descriptor_ >= 0; }
  const std::string& name() const { return name_; }

  /// Fills `out`, unless the file ends first.
  std::size_t read(ByteSpan out, std::uint64_t offset) const;
  void write(ByteView bytes, std::uint64_t offset) const;
  void sync() const;

 private:
  int descriptor_ = -1;
  std::string name_;
};

/// Moves a file to a name that must not exist. False, with `errno` set, if that fails.
bool rename_new(int from_folder, const char* from, int to_folder, const char* to);

/// `folder`/`stem`-NETWORK.`extension`: each network has its own files.
std::filesystem::path state_file(const std::filesystem::path& folder, std::string_view stem,
                                 const NetworkKey& network, std::string_view extension);
/// Makes the folder, for its owner alone, if it is missing.
void make_state_folder(const std::filesystem::path& folder);

}  // namespace warren::detail
