#include "lib/src/core/services.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t largest_backlog = 65'536;

}  // namespace

void check_service_name(std::string_view name) {
  const bool control =
      std::ranges::any_of(bytes_of(name), [](std::uint8_t byte) { return byte < 0x20; });
  if (name.empty() || name.size() > max_service_name || control) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a service's name is 1 to 64 bytes with no control character");
  }
}

std::string datagram_offer_name(std::string_view service) {
  return std::string(1, '\0').append(service);
}

Service::Service(std::shared_ptr<ServiceHost> node, ServiceKind kind, std::string_view name,
                 const ListenOptions& options)
    : host_(std::move(node)),
      kind_(kind),
      name_(name),
      filter_(options.filter),
      streams_(std::make_shared<Backlog>(*host_->runtime, options.backlog.value_or(max_waiting))),
      datagrams_(std::make_shared<Inbox<Datagram>>(
          *host_->runtime, options.backlog.value_or(max_waiting_datagrams))),
      requests_(std::make_shared<Inbox<Request>>(*host_->runtime,
                                                 options.backlog.value_or(max_waiting))) {
  check_service_name(name);
  if (options.backlog && (*options.backlog < 1 || *options.backlog > largest_backlog)) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a backlog is 1 to 65,536");
  }
  if (host_->closing()) throw_aborted();
  auto& names = host_->services().by_kind_[static_cast<std::size_t>(kind)];
  if (name == ping_service || !names.emplace(name, this).second) {
    throw std::system_error(make_error_code(asio::error::address_in_use),
                            "the service \"" + printable(name) + "\" has a listener already");
  }
}

void Service::close() {
  if (!std::exchange(open_, false)) return;
  host_->services().by_kind_[static_cast<std::size_t>(kind_)].erase(name_);
  filter_ = nullptr;
  streams_->close();
  datagrams_->close();
  requests_->close();
}

Service* Services::find(ServiceKind kind, std::string_view name) const {
  const auto& names = by_kind_[static_cast<std::size_t>(kind)];
  const auto found = names.find(name);
  return found == names.end() ? nullptr : found->second;
}

std::optional<Error> Services::refusal(const NodeId& peer, ServiceKind kind,
                                       std::string_view name) const {
  // First, so that a peer that is kept out does not learn which services there are.
  if (!admits(filter_, peer)) return Error::refused;
  if (kind == ServiceKind::streams && name == ping_service) return std::nullopt;
  const Service* service = find(kind, name);
  if (service == nullptr) return Error::service_not_found;
  if (!admits(service->filter(), peer)) return Error::refused;
  return std::nullopt;
}

std::optional<Error> Services::on_offer(const NodeId& peer, std::string_view offer_name) const {
  if (offer_name.starts_with('\0'))
    return refusal(peer, ServiceKind::datagrams, offer_name.substr(1));
  const std::optional<Error> error = refusal(peer, ServiceKind::streams, offer_name);
  const Service* service = find(ServiceKind::streams, offer_name);
  if (error || service == nullptr) return error;
  if (!service->streams()->has_room()) return Error::limit_reached;
  if (service->on_offer) service->on_offer();
  return std::nullopt;
}

void Services::on_stream(const std::shared_ptr<StreamState>& stream) const {
  if (const auto error = refusal(stream->peer(), ServiceKind::streams, stream->service())) {
    stream->abort(error == Error::refused ? ResetCode::refused : ResetCode::service_not_found);
  } else if (stream->service() == ping_service) {
    stream->accept();
    stream->close();
  } else {
    on_admitted(stream->peer());
    find(ServiceKind::streams, stream->service())->streams()->push(stream);
  }
}

void Services::on_datagram(const NodeId& from, ByteView datagram) const {
  ByteReader reader(datagram);
  const std::string_view name = text_of(reader.take(reader.integer<std::uint8_t>()));
  if (name.empty()) {
    const auto tap = taps.find(reader.integer<std::uint32_t>());
    if (tap != taps.end() && admits(filter_, from)) tap->second(from, reader.rest());
  } else if (!refusal(from, ServiceKind::datagrams, name)) {
    find(ServiceKind::datagrams, name)->datagrams()->push({from, field_of(reader.rest())});
  }
}

void Services::drop_streams_of(const NodeId& peer) const {
  for (const auto& [name, service] : by_kind_[static_cast<std::size_t>(ServiceKind::streams)])
    service->streams()->drop_streams_of(peer);
}

bool Services::admits(const PeerFilter& filter, const NodeId& peer) const {
  try {
    if (!filter || filter(peer)) return true;
  } catch (...) {
    monitor_.say(LogLevel::warning, "a filter threw an exception, so it refuses ", peer);
  }
  monitor_.drop(Drop::not_allowed);
  return false;
}

void Services::close() {
  for (auto& names : by_kind_) {
    while (!names.empty()) names.begin()->second->close();
  }
  // What it refers to may go now, and those that it kept out must stay out.
  if (filter_) filter_ = [](const NodeId&) { return false; };
}

}  // namespace warren::detail
