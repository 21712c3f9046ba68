#include <thread>

#include "lib/src/state/peer_store.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

class State : public testing::Test {
 protected:
  Identity load() const { return load_identity(scratch / "state", network); }

  Scratch scratch;
  Network network{"warren", "", 4};
  std::filesystem::path key_file =
      state_file(scratch / "state", "identity", NetworkKey(network), "key");
};

TEST_F(State, IdentityIsMadeOnceForItsOwnerAlone) {
  NEEDS_POSIX_FILES();
  EXPECT_EQ(load().id(), load().id());
  using std::filesystem::perms;
  EXPECT_EQ(std::filesystem::status(key_file).permissions(),
            perms::owner_read | perms::owner_write);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(scratch / "state"), {}), 1);
}

TEST_F(State, ProcessesThatStartTogetherAgreeOnOneIdentity) {
  std::array<NodeId, 8> ids;
  {
    std::vector<std::jthread> starters;
    starters.reserve(ids.size());
    for (NodeId& id : ids) starters.emplace_back([&] { id = load().id(); });
  }
  EXPECT_EQ(std::ranges::count(ids, load().id()), 8);
}

TEST_F(State, DamagedIdentityIsReportedAndLeftAlone) {
  load();
  const std::string good = scratch.read(key_file);
  std::string flipped = good;
  flipped[30] = flipped[30] == '0' ? '1' : '0';
  std::string later = good;
  later[16] = '2';
  for (const std::string& damaged :
       {std::string(), good.substr(0, 50), flipped, later, noise(200)}) {
    scratch.write(key_file, damaged);
    EXPECT_EQ(error_from([&] { load(); }), Error::state_damaged);
    EXPECT_EQ(scratch.read(key_file), damaged);
  }
}

TEST_F(State, HigherDifficultyDoesNotReplaceTheIdentity) {
  const NodeId id = load().id();
  network.difficulty = leading_zero_bits(id) + 1;
  EXPECT_EQ(error_from([&] { load(); }), Error::too_little_work);
  network.difficulty = 4;
  EXPECT_EQ(load().id(), id);
}

TEST_F(State, DatabaseMigratesForwardAndRefusesALaterVersion) {
  const std::array steps = {"CREATE TABLE t (a); INSERT INTO t VALUES (7)",
                            "ALTER TABLE t ADD COLUMN b DEFAULT 8"};
  const auto open = [&](std::size_t version) {
    return Database(scratch / "test.db", std::span(steps).first(version));
  };
  open(1);
  std::int64_t sum = 0;
  open(2).run("SELECT a + b FROM t", {}, [&](const Database::Row& row) { sum = row.integer(0); });
  EXPECT_EQ(sum, 15);
  EXPECT_EQ(error_from([&] { open(1); }), Error::state_damaged);
}

TEST_F(State, ADatabaseThatAnotherProcessHoldsIsBusyAndNotDamaged) {
  const std::array steps = {"CREATE TABLE t (a)"};
  Database first(scratch / "test.db", steps);
  first.run("BEGIN EXCLUSIVE");
  EXPECT_EQ(error_from([&] { Database(scratch / "test.db", steps); }),
            std::errc::device_or_resource_busy);
}

TEST_F(State, OnlyTheNewestPeersAreRemembered) {
  // Three overlays in turn leave more than fit.
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    Testbed bed(26, seed);
    NodeOptions options = bed.options();
    options.state = scratch / "state";
    Member& alice = bed.add({}, options);
    bed.world.run_for(1min);
    bed.wait(alice.node.close());
    if (seed < 3) continue;
    std::int64_t count = 0;
    constexpr std::array first = {""};
    Database(state_file(options.state, "peers", NetworkKey(options.network), "db"), first)
        .run("SELECT count(*) FROM peers", {},
             [&](const Database::Row& row) { count = row.integer(0); });
    EXPECT_EQ(count, std::int64_t{PeerStore::max_peers});
  }
}

TEST_F(State, DamagedPeerListDoesNotStopTheNode) {
  Testbed bed(2);
  NodeOptions options = bed.options();
  options.state = scratch / "state";
  const auto peers = scratch.write(
      state_file(options.state, "peers", NetworkKey(options.network), "db"), noise(4096));
  Member& alice = bed.add({}, options);
  bed.wait(alice.node.close());
  EXPECT_EQ(scratch.read(peers), noise(4096));
}

}  // namespace
}  // namespace warren::test
