// The side of the connection manager that is dialled.
#include <algorithm>

#include <warren/nat.pb.h>

#include "nat/src/connection/connection_manager.hpp"

namespace warren::detail {

std::shared_ptr<PeerConnection> ConnectionManager::accepted(
    const NodeId& id, std::string_view initiator_nonce) const {
  for (const auto& connection : with(id)) {
    if (!connection->strategy() && text_of(connection->initiator_nonce()) == initiator_nonce)
      return connection;
  }
  return nullptr;
}

void ConnectionManager::on_offer(const IncomingSignal& arrival, std::string_view body) {
  Signaling& signaling = context_.signaling;
  wire::Offer offer;
  const bool parsed = offer.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const auto nonce = array_of<LinkNonce>(offer.nonce());
  const Self& self = context_.network.self();
  const bool myself = arrival.id == self.id && offer.instance() == self.instance;
  if (!parsed || !nonce || offer.channel() == 0 || closed_ || myself) {
    signaling.refuse(arrival, Error::refused);
    return;
  }
  const bool takes_direct = strategy_ != ChannelStrategy::relay_only();
  if (arrival.direct && !takes_direct) {
    signaling.refuse(arrival, Error::no_direct_path);
    return;
  }

  wire::Answer answer;
  answer.set_instance(self.instance);
  std::shared_ptr<PeerConnection> connection = accepted(arrival.id, offer.nonce());
  const bool first = !connection;
  if (first) {
    if (const auto refusal =
            offer.resume() ? std::nullopt : admission_(arrival.id, offer.service())) {
      signaling.refuse(arrival, *refusal);
      return;
    }
    answer.set_crossed(!offer.resume() && !offer.insist() &&
                       wins_crossing(arrival.id, offer.instance()));
    if (offer.resume() || answer.crossed()) {
      signaling.answer(arrival, answer.SerializeAsString());
      return;
    }
    const bool known = is_known(arrival.id);
    if (!make_room(arrival.id, known)) {
      signaling.refuse(arrival, Error::limit_reached);
      return;
    }
    connection = std::make_shared<PeerConnection>(context_, arrival.id, *nonce);
    if (!known) {
      make_pending_room();
      pending_.push_back(connection);
    }
    add(connection);
    connection->link().allow_direct(takes_direct);
    if (strategy_ != ChannelStrategy::direct_only()) connection->allow_circuits();
    connection->bind(arrival.key, offer.instance(), offer.channel(), *nonce);
  }
  context_.network.note_offer(arrival, offer, first);
  const bool takes_circuit = arrival.circuit != 0 && connection->takes_circuits();
  if (!offer.signal_only() && (arrival.direct || takes_circuit)) {
    const bool new_path =
        !connection->link().has_circuit(arrival.direct ? offer.channel() : arrival.circuit);
    connection->link().add_path(arrival.carrier.route, arrival.circuit,
                                context_.network.usual_wait());
    // Once for each: if the offer comes again, the long answer may be what does not get through.
    if (new_path && !offer.flight().empty()) {
      answer.set_flight(
          field_of(connection->session()->answer_client_flight(bytes_of(offer.flight()))));
    }
  }
  answer.set_nonce(field_of(connection->own_nonce()));
  answer.set_channel(connection->link().channel());
  signaling.answer(arrival, answer.SerializeAsString(),
                   takes_circuit ? connection->link().channel() : 0);
}

void ConnectionManager::make_pending_room() {
  std::erase_if(pending_, [](const auto& one) {
    const auto held = one.lock();
    return !held || held->established() || held->error();
  });
  while (pending_.size() >= max_pending) {
    const std::shared_ptr<PeerConnection> oldest = pending_.front().lock();
    const bool young = runtime_.now() < oldest->created() + handshake_grace;
    if (young && pending_.size() < max_pending_in_burst) return;
    oldest->end(Error::limit_reached);
    pending_.pop_front();
  }
}

void ConnectionManager::on_punch(const IncomingSignal& arrival, std::string_view body) {
  wire::Punch punch;
  const bool parsed = punch.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const std::shared_ptr<PeerConnection> connection =
      parsed ? accepted(arrival.id, punch.nonce()) : nullptr;
  if (connection && strategy_ != ChannelStrategy::relay_only()) {
    connection->on_punch(arrival, punch);
  } else {
    context_.signaling.refuse(arrival, Error::no_direct_path);
  }
}

void ConnectionManager::on_alert(const IncomingSignal& arrival, std::string_view initiator_nonce) {
  for (const auto& connection : with(arrival.id)) {
    if (!connection->strategy() || !connection->established() ||
        text_of(connection->initiator_nonce()) != initiator_nonce)
      continue;
    connection->on_alert(arrival);
    return;
  }
  context_.signaling.refuse(arrival, Error::refused);
}

/// When both ends dial at once, the dial of the lower ID counts.
bool ConnectionManager::wins_crossing(const NodeId& id, Instance instance) const {
  const Self& self = context_.network.self();
  return std::pair(self.id, self.instance) < std::pair(id, instance) &&
         std::ranges::any_of(
             with(id),
             [&](const auto& connection) {
               const bool same_instance =
                   connection->instance() == 0 || connection->instance() == instance;
               return connection->strategy() == strategy_ && same_instance &&
                      !connection->error() &&
                      (!connection->established() || connection->link().alive());
             });
}

}  // namespace warren::detail
