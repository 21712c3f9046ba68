// The side of the switchboard that is dialled.
#include <algorithm>

#include <warren/nat.pb.h>
#include <warren/nat/switchboard.hpp>

namespace warren::detail {

std::shared_ptr<Peering> Switchboard::followed(const NodeId& id,
                                               std::string_view leader_nonce) const {
  for (const auto& peering : with(id)) {
    if (!peering->strategy() && text_of(peering->leader_nonce()) == leader_nonce) return peering;
  }
  return nullptr;
}

void Switchboard::on_offer(const Courier::Arrival& arrival, std::string_view body) {
  Courier& courier = context_.courier;
  wire::Offer offer;
  const bool parsed = offer.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const auto nonce = array_of<LinkNonce>(offer.nonce());
  const Self& self = context_.overlay.self();
  const bool myself = arrival.id == self.id && offer.instance() == self.instance;
  if (!parsed || !nonce || offer.channel() == 0 || closed_ || myself) {
    courier.refuse(arrival, Error::refused);
    return;
  }
  const bool takes_direct = strategy_ != ChannelStrategy::relay_only();
  if (arrival.direct && !takes_direct) {
    courier.refuse(arrival, Error::no_direct_path);
    return;
  }

  wire::Answer answer;
  answer.set_instance(self.instance);
  std::shared_ptr<Peering> peering = followed(arrival.id, offer.nonce());
  if (!peering) {
    if (!offer.resume() && !offers_(offer.service())) {
      courier.refuse(arrival, Error::service_not_found);
      return;
    }
    answer.set_crossed(!offer.resume() && !offer.insist() &&
                       wins_crossing(arrival.id, offer.instance()));
    if (offer.resume() || answer.crossed()) {
      courier.answer(arrival, answer.SerializeAsString());
      return;
    }
    if (!make_room(arrival.id)) {
      courier.refuse(arrival, Error::limit_reached);
      return;
    }
    std::erase_if(pending_, [](const auto& weak) {
      const auto held = weak.lock();
      return !held || held->established() || held->error();
    });
    if (pending_.size() >= max_pending) pending_.front().lock()->end(Error::limit_reached);
    peering = std::make_shared<Peering>(context_, arrival.id, *nonce);
    pending_.push_back(peering);
    add(peering);
    peering->link().allow_direct(takes_direct);
    peering->takes_circuits = strategy_ != ChannelStrategy::direct_only();
    peering->bind(arrival.key, offer.instance(), offer.channel(), *nonce);
    for (const std::uint64_t id_tail : offer.unhelpful()) context_.homes.doubt(id_tail);
  }

  // It was only slower than the other.
  if (!offer.resume()) context_.homes.acquit(arrival.carrier.id);

  const bool takes_circuit = arrival.circuit != 0 && peering->takes_circuits;
  if (!offer.signal_only() && (arrival.direct || takes_circuit)) {
    peering->link().add_path(arrival.carrier.route, arrival.circuit, context_.overlay.usual_wait());
  }
  if (!offer.signal_only() && !arrival.direct && arrival.circuit == 0)
    context_.homes.note_full_relay();
  answer.set_nonce(field_of(peering->own_nonce()));
  answer.set_channel(peering->link().channel());
  courier.answer(arrival, answer.SerializeAsString(),
                 takes_circuit ? peering->link().channel() : 0);
}

void Switchboard::on_punch(const Courier::Arrival& arrival, std::string_view body) {
  wire::Punch punch;
  const bool parsed = punch.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const std::shared_ptr<Peering> peering = parsed ? followed(arrival.id, punch.nonce()) : nullptr;
  if (peering && strategy_ != ChannelStrategy::relay_only()) {
    peering->on_punch(arrival, punch);
  } else {
    context_.courier.refuse(arrival, Error::no_direct_path);
  }
}

void Switchboard::on_alert(const Courier::Arrival& arrival, std::string_view leader_nonce) {
  for (const auto& peering : with(arrival.id)) {
    if (!peering->strategy() || !peering->established() ||
        text_of(peering->leader_nonce()) != leader_nonce)
      continue;
    peering->on_alert(arrival);
    return;
  }
  context_.courier.refuse(arrival, Error::refused);
}

/// When both ends dial at once, the dial of the lower ID counts.
bool Switchboard::wins_crossing(const NodeId& id, Instance instance) const {
  const Self& self = context_.overlay.self();
  return std::pair(self.id, self.instance) < std::pair(id, instance) &&
         std::ranges::any_of(
             with(id),
             [&](const auto& peering) {
               const bool same_instance =
                   peering->instance() == 0 || peering->instance() == instance;
               return peering->strategy() == strategy_ && same_instance && !peering->error() &&
                      (!peering->established() || peering->link().alive());
             });
}

}  // namespace warren::detail
