#include "lib/src/core/services.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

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

Service::Service(std::shared_ptr<ServiceHost> node, ServiceKind kind, std::string_view name)
    : host_(std::move(node)),
      kind_(kind),
      name_(name),
      streams_(std::make_shared<Inbox<Stream>>(*host_->runtime, max_waiting)),
      datagrams_(std::make_shared<Inbox<Datagram>>(*host_->runtime, max_waiting_datagrams)),
      requests_(std::make_shared<Inbox<Request>>(*host_->runtime, max_waiting)) {
  check_service_name(name);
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
  for (Stream& unaccepted : streams_->close()) unaccepted.abort();
  datagrams_->close();
  requests_->close();
}

Service* Services::find(ServiceKind kind, std::string_view name) const {
  const auto& names = by_kind_[static_cast<std::size_t>(kind)];
  const auto found = names.find(name);
  return found == names.end() ? nullptr : found->second;
}

bool Services::offers(std::string_view offer_name) const {
  if (offer_name.starts_with('\0'))
    return find(ServiceKind::datagrams, offer_name.substr(1)) != nullptr;
  const Service* service = find(ServiceKind::streams, offer_name);
  if (service != nullptr && service->on_offer) service->on_offer();
  return offer_name == ping_service || service != nullptr;
}

void Services::on_stream(const std::shared_ptr<StreamState>& stream) const {
  Service* service = find(ServiceKind::streams, stream->service());
  if (stream->service() == ping_service) {
    stream->accept();
    stream->close();
  } else if (service == nullptr) {
    stream->abort(ResetCode::service_not_found);
  } else if (!service->streams()->has_room()) {
    stream->abort(ResetCode::limit_reached);
  } else {
    stream->accept();
    service->streams()->push(Stream(stream));
  }
}

void Services::on_datagram(const NodeId& from, ByteView datagram) const {
  ByteReader reader(datagram);
  const std::string_view name = text_of(reader.take(reader.integer<std::uint8_t>()));
  if (name.empty()) {
    const auto tap = taps.find(reader.integer<std::uint32_t>());
    if (tap != taps.end()) tap->second(from, reader.rest());
  } else if (Service* service = find(ServiceKind::datagrams, name)) {
    service->datagrams()->push({from, field_of(reader.rest())});
  }
}

void Services::close() {
  for (auto& names : by_kind_) {
    while (!names.empty()) names.begin()->second->close();
  }
}

}  // namespace warren::detail
