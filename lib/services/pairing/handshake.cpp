#include "lib/services/pairing/handshake.hpp"

#include <asio/read.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

namespace warren::detail {
namespace {

using CpaceSession = std::array<std::uint8_t, 16>;

}  // namespace

CodeHandshake::CodeHandshake(ServiceHost& host, const PairingCode& code, const Rendezvous& timeless,
                             Stream stream)
    : host_(host),
      password_(field_of(timeless.key()) + field_of(code.secret)),
      slot_key_(timeless.key()),
      stream_(std::move(stream)),
      watchdog_(host.runtime->timers(), [this] { stream_.abort(); }) {
  watchdog_.set(host.runtime->now() + time_limit);
}

Task<bool> CodeHandshake::redeem() {
  const std::string session = field_of(host_.runtime->random().array<CpaceSession>());
  begin(true, session);
  co_await write(session + field_of(cpace_->share()));
  Cpace::Share share{};
  Key proof{};
  co_await read(share);
  co_await read(proof);
  // Anyone on the LAN, and the routers that keep the announcement, can pose as the maker.
  if (proof != slot_proof(stream_.peer(), cpace_->share()))
    throw std::system_error(Error::code_not_found,
                            "a node that does not have the code answered for it");
  take_share(share);
  attempted_ = true;
  co_await write(field_of(cpace_->confirmation()));
  Cpace::Digest confirmation{};
  co_await read(confirmation);
  co_return cpace_->confirms(confirmation);
}

Task<bool> CodeHandshake::hear_attempt() {
  CpaceSession session{};
  Cpace::Share share{};
  co_await read(session);
  co_await read(share);
  begin(false, field_of(session));
  take_share(share);
  co_await write(field_of(cpace_->share()) + field_of(slot_proof(host_.self.id, share)));
  Cpace::Digest confirmation{};
  co_await read(confirmation);
  co_return cpace_->confirms(confirmation);
}

Task<> CodeHandshake::answer(bool right) {
  return write(field_of(right ? cpace_->confirmation() : Cpace::Digest{}));
}

Stream CodeHandshake::release() {
  watchdog_.cancel();
  return std::move(stream_);
}

void CodeHandshake::begin(bool redeemer, std::string session) {
  const std::string own = field_of(host_.self.id.bytes());
  const std::string other = field_of(stream_.peer().bytes());
  cpace_.emplace(Cpace::Inputs{password_, redeemer ? own + other : other + own, std::move(session)},
                 redeemer, host_.runtime->random().array<Key>());
}

void CodeHandshake::take_share(const Cpace::Share& theirs) {
  if (!cpace_->take_share(theirs))
    throw std::system_error(Error::protocol_violation, "its share of the key is invalid");
}

Key CodeHandshake::slot_proof(const NodeId& maker, const Cpace::Share& redeemers) const {
  return derive("warren code proof", {slot_key_, maker.bytes(), redeemers});
}

Task<> CodeHandshake::write(std::string bytes) {
  co_await asio::async_write(stream_, asio::buffer(bytes), asio::use_awaitable);
  co_await cancellation_point();
}

Task<> CodeHandshake::read(ByteSpan bytes) {
  co_await asio::async_read(stream_, asio::buffer(bytes.data(), bytes.size()), asio::use_awaitable);
  co_await cancellation_point();
}

}  // namespace warren::detail
