// The handshake's first round trip, where it travels with the offer and the answer of the link.
#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {
namespace {

// ngtcp2 pads a client's first packet to the room that it is given, and a ClientHello fits this.
constexpr std::size_t client_flight_size = 384;
// A server takes no shorter datagram, and writes no shorter one.
constexpr std::size_t padded_flight_size = NGTCP2_MAX_UDP_PAYLOAD_SIZE;

}  // namespace

Bytes QuicSession::write_client_flight() {
  create_connection(nullptr);
  flight_written_ = context_.runtime.now();
  return write_flight(client_flight_size);
}

Bytes QuicSession::answer_client_flight(ByteView flight) {
  if (connection_ != nullptr || error_) return server_flight_;
  if (flight.size() > padded_flight_size) return {};
  Bytes datagram(padded_flight_size);
  std::ranges::copy(flight, datagram.begin());
  on_payload(datagram);
  if (connection_ == nullptr) return {};
  flight_written_ = context_.runtime.now();
  schedule_flush();
  server_flight_ = write_flight(padded_flight_size);
  return server_flight_;
}

void QuicSession::take_server_flight(ByteView flight, Duration rtt) {
  if (!flight_written_) return;
  const Duration waited = context_.runtime.now() - *flight_written_;
  flight_written_.reset();
  if (flight.empty()) {
    forget_connection();
    return;
  }
  // Other offers may have gone unanswered first, and their time is no part of the round trip.
  discount(waited - std::min(rtt, waited));
  on_payload(flight);
  schedule_flush();
}

Bytes QuicSession::write_flight(std::size_t size) {
  Bytes flight(size);
  const ngtcp2_ssize written =
      ngtcp2_conn_write_pkt(connection_, nullptr, nullptr, flight.data(), size, clock());
  flight.resize(std::max<ngtcp2_ssize>(written, 0));
  return flight;
}

}  // namespace warren::detail
