#include "lib/services/files/notices.hpp"

#include "lib/services/files/names.hpp"

namespace warren::detail {
namespace {

/// A path that is left out for its length is longer than the limit by one name.
std::string printable_path(const std::string& path) {
  return printable(path.substr(0, 2 * max_path_size));
}

files::Omission::Cause omission_cause(wire::FileNotice::Kind kind) {
  if (kind == wire::FileNotice::KEPT) return files::Omission::Cause::exists;
  return kind == wire::FileNotice::UNSUPPORTED ? files::Omission::Cause::unsupported
                                               : files::Omission::Cause::error;
}

}  // namespace

wire::FileNotice make_notice(wire::FileNotice::Kind kind, std::string path, std::string text) {
  wire::FileNotice notice;
  notice.set_kind(kind);
  notice.set_path(std::move(path));
  notice.set_text(std::move(text));
  return notice;
}

wire::FileNotice notice_of(const std::system_error& error, std::string path, const char* verb) {
  if (const auto* own = dynamic_cast<const ItemError*>(&error))
    return make_notice(own->kind(), std::move(path), cause_of(error));
  return make_notice(wire::FileNotice::FAILED, std::move(path),
                     "cannot be " + std::string(verb) + ": " + error.code().message());
}

void fill_with_notices(google::protobuf::RepeatedPtrField<wire::FileNotice>& frame,
                       std::deque<wire::FileNotice>& waiting) {
  for (std::size_t size = 0;
       !waiting.empty() && frame.size() < max_batch_entries && size < max_frame_size / 2;
       waiting.pop_front()) {
    size += waiting.front().ByteSizeLong();
    frame.Add(std::move(waiting.front()));
  }
}

void NoticeLog::record(const wire::FileNotice& notice, files::Transfer& transfer) {
  const bool renamed = notice.kind() == wire::FileNotice::RENAMED;
  const files::Omission::Cause cause = omission_cause(notice.kind());
  if (!renamed) {
    ++transfer.skipped;
    if (cause != files::Omission::Cause::exists) transfer.complete = false;
    if (cause == files::Omission::Cause::error && failures_++ == 0)
      first_failure_ = printable_path(notice.path()) + " " + peers_words(notice.text());
  }
  if (transfer.left_out.size() + transfer.renamed.size() == max_items ||
      text_bytes_ > max_text_bytes)
    return;
  std::string name = printable_path(notice.path());
  std::string text = renamed ? printable_path(notice.text()) : peers_words(notice.text());
  text_bytes_ += name.size() + text.size();
  if (text_bytes_ > max_text_bytes) return;
  if (renamed) {
    transfer.renamed.push_back({std::move(name), std::move(text)});
  } else {
    transfer.left_out.push_back({std::move(name), std::move(text), cause});
  }
}

std::string NoticeLog::failures() const {
  if (failures_ < 2) return first_failure_;
  return first_failure_ + " (and " + std::to_string(failures_ - 1) + " more failed)";
}

}  // namespace warren::detail
