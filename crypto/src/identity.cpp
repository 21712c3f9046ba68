#include <algorithm>
#include <atomic>
#include <thread>

#include <sodium.h>

#include <warren/error.hpp>

#include "crypto/src/keys.hpp"

namespace warren {
namespace detail {

Identity::Seed find_seed(const NetworkKey& network, const Key& start, unsigned threads,
                         const Identity::Progress& progress) {
  // About a quarter of a second of one core.
  constexpr std::uint64_t report_every = 16384;
  const auto candidate = [&start](std::uint64_t number) {
    return derive("warren seed", {start, encode(number)});
  };
  std::atomic<std::uint64_t> best = UINT64_MAX;
  const auto search = [&](const std::stop_token& stop, unsigned lane) {
    PublicKey key{};
    std::array<std::uint8_t, crypto_sign_SECRETKEYBYTES> secret{};
    for (std::uint64_t number = lane; number < best && !stop.stop_requested(); number += threads) {
      crypto_sign_seed_keypair(key.data(), secret.data(), candidate(number).data());
      if (network.admit(key)) {
        for (std::uint64_t seen = best; number < seen;) best.compare_exchange_weak(seen, number);
      } else if (lane == 0 && progress && (number / threads + 1) % report_every == 0) {
        progress(number);
      }
    }
    wipe(secret);
  };
  // If `progress` throws, these stop and join by themselves.
  std::vector<std::jthread> helpers;
  for (unsigned lane = 1; lane < threads; ++lane) helpers.emplace_back(search, lane);
  search({}, 0);
  for (std::jthread& helper : helpers) helper.join();
  return candidate(best);
}

}  // namespace detail

Identity Identity::generate(const Network& network, const Progress& progress) {
  detail::Key start{};
  detail::system_random(start);
  const unsigned threads = std::max(1U, std::thread::hardware_concurrency());
  const Identity identity(network,
                          detail::find_seed(detail::NetworkKey(network), start, threads, progress));
  detail::wipe(start);
  return identity;
}

Identity::Identity(const Network& network, const Seed& seed)
    : seed_(seed), id_(detail::NetworkKey(network).id_of(detail::KeyPair(seed).public_key())) {
  const int work = detail::leading_zero_bits(id_);
  if (work < network.difficulty) {
    throw std::system_error(Error::too_little_work, "the identity has " + std::to_string(work) +
                                                        " bits of work, and the network asks for " +
                                                        std::to_string(network.difficulty));
  }
}

Identity::~Identity() { detail::wipe(seed_); }

}  // namespace warren
