#include "vpn_status.hpp"

#include <iomanip>

#include "crypto/src/primitives.hpp"
#include "crypto/src/text.hpp"

namespace warren::cli {
namespace {

std::string status_name(const NodeId& id, const std::string& name) {
  const detail::Key hash =
      detail::derive("warren vpn status", {id.bytes(), detail::bytes_of(name.substr(0, 256))});
  return "warren/" + detail::to_hex(hash);
}

std::string joined_by_spaces(const Json& words) {
  std::string text;
  for (const Json& word : words) text += (text.empty() ? "" : " ") + word.get<std::string>();
  return text;
}

std::string status_text(const Json& status) {
  std::ostringstream text;
  text << status.at("device").get<std::string>() << ": " << joined_by_spaces(status.at("addresses"))
       << "\n"
       << count_text(status.at("coordinators").size(), "coordinator") << ", "
       << count_text(status.at("members").size(), "other member");
  // The process that answers may be of an older release.
  if (status.contains("fingerprint"))
    text << ", fingerprint " << status.at("fingerprint").get<std::string>();
  for (const Json& member : status.at("members")) {
    text << "\n"
         << member.at("peer").get<std::string>() << "  " << std::left << std::setw(7)
         << member.at("path").get<std::string>() << std::right << std::setw(8)
         << fixed(member.at("rtt_ms"), 1) << " ms  " << joined_by_spaces(member.at("addresses"));
    if (member.contains("warning")) text << "  (" << member.at("warning").get<std::string>() << ")";
  }
  return text.str();
}

}  // namespace

StatusSocket::StatusSocket(const asio::any_io_executor& executor, const NodeId& id,
                           const std::string& name)
    : server_(LocalServer::open(executor, status_name(id, name))) {
  if (!server_) {
    throw Failure(
        "this identity is in that community already; see it with --status, or pass "
        "another --state");
  }
}

asio::awaitable<void> StatusSocket::serve(std::function<Json()> status) {
  return server_->serve([status = std::move(status)] { return status().dump(); });
}

void run_vpn_status(Invocation& invocation) {
  const std::string answer = ask_local_server(
      status_name(own_identity(invocation).id(), invocation.arguments.name), 1 << 20);
  const Json status = Json::parse(answer, nullptr, false);
  if (!status.is_object()) {
    throw Failure("no `warren vpn " + detail::printable(invocation.arguments.name) +
                  "` runs here for this identity; ask as the same user, with the same --state");
  }
  invocation.output.result(status_text(status), status);
}

}  // namespace warren::cli
