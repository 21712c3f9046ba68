// An idle leader takes up to 12 s to notice that its path is dead. A follower that has something
// to send tells it, in a letter that brings a circuit with it.
#include <warren/nat/canvass.hpp>
#include <warren/nat/peering.hpp>

namespace warren::detail {
namespace {

// A leader that is sending too has noticed at the same time, and needs about this long.
constexpr Duration leaders_head_start = 500ms;

}  // namespace

Task<> Peering::alert_leader() {
  for (Duration pause = leaders_head_start;; pause = std::min<Duration>(pause * 2, 2s)) {
    co_await sleep(runtime_, pause);
    Canvass plan;
    plan.parent = &tasks_;
    plan.persistent = true;
    plan.suitable = [this](const Sighting& way) {
      return way.instance == 0 || way.instance == instance_;
    };
    plan.attempt = [this](const Sighting& way) { return send_alert(way); };
    co_await canvass(context_.overlay, context_.seeker.seek(id_), std::move(plan));
  }
}

Task<Outcome> Peering::send_alert(Sighting way) {
  Courier::Letter letter(Subject::alert, field_of(leader_nonce_));
  if (takes_circuits) letter.channel = link_.channel();
  const Courier::Answer answer = co_await context_.courier.send(way, std::move(letter));
  if (answer.error) co_return answer.authentic ? Outcome::declined : Outcome::failure;
  if (answer.circuit != 0 && takes_circuits)
    link_.add_path(answer.route, answer.circuit, answer.rtt);
  co_return Outcome::success;
}

void Peering::on_alert(const Courier::Arrival& arrival) {
  link_.check();
  const bool takes = arrival.circuit != 0 && takes_circuits;
  context_.courier.answer(arrival, {}, takes ? link_.channel() : 0);
  if (takes) link_.add_path(arrival.carrier.route, arrival.circuit, context_.overlay.usual_wait());
}

}  // namespace warren::detail
