#include "lib/services/files/incoming_batch.hpp"

#include <cerrno>

namespace warren::detail {
namespace {

bool concerns_every_item(std::error_code error) {
  return error == Error::protocol_violation || error == std::errc::no_space_on_device ||
         is_over_quota(error) || error == std::errc::read_only_file_system ||
         error == std::errc::no_such_device || error == std::errc::not_connected;
}

}  // namespace

void IncomingBatch::drop_for(const std::system_error& error, const char* verb, int index,
                             Advance& advance) {
  if (concerns_every_item(error.code())) throw;
  drop(index, advance);
  advance.notices.push_back(notice_of(error, list.entries(index).path(), verb));
}

void throw_name_taken(files::IfExists if_exists) {
  if (if_exists == files::IfExists::skip)
    throw ItemError("exists already and differs, and is kept", wire::FileNotice::KEPT);
  throw ItemError(if_exists == files::IfExists::replace
                      ? "exists already as a folder, which is never replaced"
                      : "exists already and differs");
}

}  // namespace warren::detail
