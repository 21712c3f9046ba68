// ngtcp2 ends the process when one of its assertions fails, and Debian builds it with them.
#include <ngtcp2/ngtcp2_crypto.h>

#include "support/property.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// While one exists, both ends lie in a share of their acknowledgements.
class AckForger {
 public:
  explicit AckForger(std::uint64_t seed) : random_(derive("forger", {encode(seed)})) {
    active = this;
  }
  AckForger(const AckForger&) = delete;
  AckForger& operator=(const AckForger&) = delete;
  ~AckForger() { active = nullptr; }

  /// Changes the delay, the largest packet number or a range, in a packet that starts with an ACK.
  void rewrite(ByteSpan frames) {
    if (frames.empty() || frames[0] != 0x02 || random_.fraction() >= share) return;
    std::vector<ByteSpan> fields;
    ByteSpan rest = frames.subspan(1);
    for (std::size_t count = 4; fields.size() < count;) {
      fields.push_back(rest.first(std::size_t{1} << (rest[0] >> 6)));
      rest = rest.subspan(fields.back().size());
      if (fields.size() == 3) count += 2 * value_of(fields.back());
    }
    const std::uint64_t largest = value_of(fields[0]);
    switch (random_.below(4)) {
      case 0:
        set(fields[0], largest - 2 + random_.below(5));
        break;
      case 1:
        set(fields[1], random_.below(2) * random_.next());
        break;
      case 2:
        set(fields[3], random_.below(value_of(fields[3]) + 1));
        break;
      default:
        set(fields.back(), random_.below(value_of(fields.back()) + 3));
    }
    ++forged;
  }

  static inline AckForger* active = nullptr;
  double share = 0;
  std::size_t forged = 0;

 private:
  static std::uint64_t value_of(ByteView varint) {
    std::uint64_t value = varint[0] & 0x3fU;
    for (const std::uint8_t byte : varint.subspan(1)) value = value << 8 | byte;
    return value;
  }

  /// Keeps the field's length, and drops the bits that do not fit.
  static void set(ByteSpan varint, std::uint64_t value) {
    for (std::size_t i = varint.size(); i-- > 1; value >>= 8)
      varint[i] = static_cast<std::uint8_t>(value);
    varint[0] = static_cast<std::uint8_t>((varint[0] & 0xc0U) | (value & 0x3fU));
  }

  Random random_;
};

/// Moves data both ways, on a new stream whenever one fails.
Task<> keep_busy(Testbed& bed, Member& client, NodeId server) {
  for (;;) {
    try {
      Stream stream = co_await client.node.connect(server, "echo");
      co_await write_all(stream, std::string(1 << 20, 'x'));
      stream.shutdown_send();
      co_await read_to_end(stream);
    } catch (const std::system_error& error) {
      if (is_aborted(error)) throw;
    }
    co_await bed.world.sleep(10ms);
  }
}

TEST(HostilePath, NoLossDelayOrAcknowledgementAbortsTheProcess) {
  std::size_t forged = 0;
  const auto property = [&forged](std::uint64_t seed) {
    Testbed bed(1, seed);
    Member& alice = bed.add(Site::open);
    Member& bob = bed.add(Site::open);
    bed.serve_echo(bob);
    alice.host.link().bits_per_second = 10'000'000;
    const Job busy = bed.start(keep_busy(bed, alice, bob.id()));
    {
      AckForger forger(seed);
      for (int episode = 0; episode < 10; ++episode) {
        sim::Link& link = alice.host.link();
        link.delay = *rc::gen::element(0ms, 1ms, 20ms, 350ms);
        link.jitter = *rc::gen::element(0ms, 0ms, 5ms, 400ms);
        link.loss = *rc::gen::element(0.0, 0.02, 0.1, 0.5, 1.0);
        link.duplication = *rc::gen::element(0.0, 0.3);
        link.bits_per_second = *rc::gen::element(100'000, 2'000'000, 10'000'000);
        link.queue = *rc::gen::element(2ms, 50ms, 3000ms);
        forger.share = *rc::gen::element(0.0, 0.01, 0.5);
        bed.world.run_for(*rc::gen::element(30ms, 300ms, 2500ms));
      }
      forged += forger.forged;
    }
    busy.cancel();
    // A false acknowledgement may have cost that session its data, but the node serves others.
    RC_ASSERT(bed.echo(bed.add(Site::open), bob.id()) == "hello");
  };
  expect_property(property, 60);
  EXPECT_GT(forged, 100U);
}

}  // namespace
}  // namespace warren::test

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): the linker's names
extern "C" decltype(ngtcp2_crypto_encrypt_cb) __real_ngtcp2_crypto_encrypt_cb;

/// Stands before the library's own, which every session calls with each packet's frames.
extern "C" int __wrap_ngtcp2_crypto_encrypt_cb(std::uint8_t* dest, const ngtcp2_crypto_aead* aead,
                                               const ngtcp2_crypto_aead_ctx* aead_ctx,
                                               const std::uint8_t* plaintext,
                                               std::size_t plaintextlen, const std::uint8_t* nonce,
                                               std::size_t noncelen, const std::uint8_t* aad,
                                               std::size_t aadlen) {
  // ngtcp2 encrypts in place.
  if (auto* forger = warren::test::AckForger::active) forger->rewrite({dest, plaintextlen});
  return __real_ngtcp2_crypto_encrypt_cb(dest, aead, aead_ctx, plaintext, plaintextlen, nonce,
                                         noncelen, aad, aadlen);
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)
