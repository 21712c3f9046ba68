#include "lib/src/state/sqlite.hpp"

#include <sqlite3.h>

#include <warren/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/platform/file.hpp"

namespace warren::detail {
namespace {

/// Only what is wrong with the file itself counts as damage.
std::error_code code_of(int status) {
  switch (status) {
    case SQLITE_FULL:
      return make_error_code(std::errc::no_space_on_device);
    case SQLITE_BUSY:
      return make_error_code(std::errc::device_or_resource_busy);
    case SQLITE_READONLY:
    case SQLITE_CANTOPEN:
      return make_error_code(std::errc::permission_denied);
    case SQLITE_IOERR:
      return make_error_code(std::errc::io_error);
    default:
      return Error::state_damaged;
  }
}

}  // namespace

std::int64_t Database::Row::integer(int column) const {
  return sqlite3_column_int64(statement_, column);
}

std::string_view Database::Row::bytes(int column) const {
  const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  return {data, static_cast<std::size_t>(sqlite3_column_bytes(statement_, column))};
}

Database::Database(const std::filesystem::path& path, std::span<const char* const> migrations)
    : name_(printable(path.string())), handle_(nullptr, sqlite3_close) {
  // SQLite would make the file readable by all.
  if (!path_exists(path)) File::create_private(path);
  sqlite3* handle = nullptr;
  const int status =
      sqlite3_open_v2(system_path(path).string().c_str(), &handle, SQLITE_OPEN_READWRITE, nullptr);
  handle_.reset(handle);
  check(status);
  sqlite3_busy_timeout(handle, 1000);

  std::size_t version = 0;
  const auto read_version = [&] {
    run("PRAGMA user_version", {}, [&](const Row& row) { version = row.integer(0); });
  };
  read_version();
  if (version == migrations.size()) return;
  transaction([&] {
    read_version();
    if (version > migrations.size()) {
      throw std::system_error(Error::state_damaged,
                              name_ + " is from a later release; upgrade to use it");
    }
    for (const char* step : migrations.subspan(version))
      check(sqlite3_exec(handle, step, nullptr, nullptr, nullptr));
    run(("PRAGMA user_version = " + std::to_string(migrations.size())).c_str());
  });
}

void Database::run(const char* sql, std::initializer_list<Value> values,
                   const std::function<void(const Row&)>& on_row) {
  sqlite3_stmt* prepared = nullptr;
  check(sqlite3_prepare_v2(handle_.get(), sql, -1, &prepared, nullptr));
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> statement(prepared, sqlite3_finalize);
  int index = 0;
  for (const Value& value : values) {
    const auto* bytes = std::get_if<std::string_view>(&value);
    check(bytes != nullptr
              ? sqlite3_bind_blob64(prepared, ++index, bytes->empty() ? "" : bytes->data(),
                                    bytes->size(), nullptr)
              : sqlite3_bind_int64(prepared, ++index, std::get<std::int64_t>(value)));
  }
  int status = SQLITE_ROW;
  while ((status = sqlite3_step(prepared)) == SQLITE_ROW) {
    if (on_row) on_row(Row(prepared));
  }
  check(status);
}

void Database::transaction(const std::function<void()>& work) {
  run("BEGIN IMMEDIATE");
  try {
    work();
    run("COMMIT");
  } catch (...) {
    sqlite3_exec(handle_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
    throw;
  }
}

void Database::check(int status) const {
  if (status == SQLITE_OK || status == SQLITE_DONE) return;
  throw std::system_error(code_of(status), name_ + ": " + sqlite3_errstr(status));
}

}  // namespace warren::detail
