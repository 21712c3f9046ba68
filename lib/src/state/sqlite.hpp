// A thin wrapper of SQLite, with versioned schemas.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string_view>
#include <variant>

struct sqlite3;
struct sqlite3_stmt;

namespace warren::detail {

/// One SQLite file, for its owner alone. Failures throw `std::system_error`.
class Database {
 public:
  using Value = std::variant<std::int64_t, std::string_view>;

  class Row {
   public:
    explicit Row(sqlite3_stmt* statement) : statement_(statement) {}
    std::int64_t integer(int column) const;
    /// Lasts until the next row.
    std::string_view bytes(int column) const;

   private:
    sqlite3_stmt* statement_;
  };

  /// `migrations[n]` takes a file from version n to the next. A later version is refused.
  Database(const std::filesystem::path& path, std::span<const char* const> migrations);

  void run(const char* sql, std::initializer_list<Value> values = {},
           const std::function<void(const Row&)>& on_row = {});
  /// Commits unless `work` throws.
  void transaction(const std::function<void()>& work);

 private:
  void check(int status) const;

  std::string name_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> handle_;
};

}  // namespace warren::detail
