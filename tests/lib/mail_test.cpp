#include <warren/mail.hpp>

#include "lib/src/state/record_database.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Mail : public testing::Test {
 protected:
  Mail() {
    NodeOptions options = bed.options();
    options.max_stored_mail = 40;
    while (bed.routers.size() < 10) {
      options.state = scratch / std::to_string(bed.routers.size());
      options.listen = "[::]:4870";
      options.bootstrap = bed.options().bootstrap;
      router_options.push_back(options);
      bed.routers.push_back(&bed.add({}, options));
    }
    bed.world.run_for(5s);
    Member& first_visit = bob_comes();
    bob = first_visit.id();
    bed.wait(first_visit.node.close());
    alice = &bed.add();
  }

  Member& bob_comes() {
    NodeOptions options = bed.options();
    options.state = scratch / "bob";
    return bed.add(bed.site(Site::symmetric), options);
  }

  mail::Posted send(const std::string& text) {
    return bed.wait(mail::send(alice->node, bob, text));
  }

  std::vector<std::string> waiting() {
    Member& visit = bob_comes();
    mail::Mailbox mailbox(visit.node);
    std::vector<std::string> texts;
    for (const mail::Message& message : bed.wait(mailbox.collect())) texts.push_back(message.text);
    bed.wait(visit.node.close());
    return texts;
  }

  Scratch scratch;
  Testbed bed{0};
  std::vector<NodeOptions> router_options;
  NodeId bob;
  Member* alice = nullptr;
};

TEST_F(Mail, WaitsInOrderForARecipientThatLeftADayAgo) {
  bed.world.run_for(25h);
  const std::vector<std::string> texts = {"first", "", noise(1000)};
  for (const std::string& text : texts) EXPECT_EQ(send(text).mailboxes, 0);
  EXPECT_EQ(waiting(), texts);
  EXPECT_EQ(bed.finish(mail::send(alice->node, bob, noise(1001))).error(),
            asio::error::message_size);
  EXPECT_EQ(bed.finish(mail::send(alice->node, NodeId({0, 1}), "x")).error(),
            Error::peer_not_found);
}

TEST_F(Mail, ReachesEveryOpenMailboxAtOnceAndOnlyOnce) {
  std::vector<mail::Mailbox> mailboxes;
  mailboxes.reserve(3);
  for (int device = 0; device < 3; ++device) mailboxes.emplace_back(bob_comes().node);
  bed.world.run_for(2s);
  EXPECT_EQ(send("hello").mailboxes, 3);
  for (mail::Mailbox& mailbox : mailboxes) {
    const Duration start = bed.world.now();
    EXPECT_EQ(bed.wait(mailbox.receive()).sender, alice->id());
    EXPECT_EQ(bed.world.now(), start);
    EXPECT_TRUE(bed.wait(mailbox.collect()).empty());
  }
}

TEST_F(Mail, StaysUntilAcknowledgedAndTheSenderCanCheck) {
  const mail::MessageId id = send("keep").id;
  EXPECT_EQ(waiting().size(), 1);
  EXPECT_FALSE(bed.wait(mail::acknowledged(alice->node, bob, id)));
  const Item copy = bed.stored_items(ItemKind::mail).at(0);

  Member& visit = bob_comes();
  mail::Mailbox mailbox(visit.node);
  bed.wait(mailbox.acknowledge(bed.wait(mailbox.receive()).id));
  EXPECT_TRUE(bed.wait(mail::acknowledged(alice->node, bob, id)));
  EXPECT_TRUE(bed.stored_items(ItemKind::mail).empty());
  // A holder that missed the receipt does not bring it back.
  for (const Member* router : bed.routers) {
    router->core().overlay_network().storage->record_store().erase({copy.place(), copy.slot()});
    router->core().overlay_network().storage->keep(copy, 1h, {});
  }
  EXPECT_TRUE(waiting().empty());
}

TEST_F(Mail, NobodyButTheRecipientCanReadOrDeleteIt) {
  const mail::MessageId id = send("attack at dawn").id;
  for (const Item& item : bed.stored_items(ItemKind::mail))
    EXPECT_EQ(item.encoded().find("attack"), std::string::npos);
  const Self& own = alice->core().self;
  const ReplicaSet replicas = bed.wait(alice->core().publisher().replicas(bob));
  bed.wait(replicas.store(Item::sign(ItemKind::receipt, id, 0, {}, own.keys, own.network), 1h));
  EXPECT_FALSE(bed.wait(mail::acknowledged(alice->node, bob, id)));

  const Self& thief = bed.router(0).core().self;
  const Item genuine = bed.stored_items(ItemKind::mail).at(0);
  bed.wait(replicas.store(Item::sign(ItemKind::mail, bob.bytes(), genuine.number(), genuine.body(),
                                     thief.keys, thief.network),
                          1h));
  EXPECT_EQ(waiting().size(), 1) << "the copy under another name does not open";
}

TEST_F(Mail, SurvivesARestartOfEveryHolder) {
  send("durable");
  for (std::size_t i = 0; i < bed.routers.size(); ++i) {
    Member& router = bed.router(i);
    bed.kill(router);
    router.host.set_wall_clock(4'000'000'000s);
    router.node = router.host.make_node(router_options[i]);
  }
  for (Member* router : bed.routers) bed.wait(router->node.join());
  EXPECT_EQ(waiting(), std::vector<std::string>{"durable"});
}

TEST_F(Mail, FullShareOrBoxIsAnErrorToTheSender) {
  // Of 40 places, a sender gets 4 and a recipient 10.
  std::vector<int> taken;
  for (int sender = 0; sender < 4; ++sender) {
    Member& writer = bed.add();
    Job sending;
    for (taken.push_back(-1); !sending.error(); ++taken.back())
      sending = bed.finish(mail::send(writer.node, bob, "x"));
    EXPECT_EQ(sending.error(), Error::limit_reached);
  }
  EXPECT_EQ(taken, (std::vector{4, 4, 2, 0}));
  EXPECT_EQ(waiting().size(), 10);
}

TEST(Mailboxes, TakeNoMoreWhileTheyAreFullOfUnreadMailAndGetTheRestLater) {
  Testbed bed(0);
  NodeOptions options = bed.options();
  options.max_stored_mail = 20'000;
  bed.routers.push_back(&bed.add({}, options));
  Member& alice = bed.add();
  Member& bob = bed.add();
  mail::Mailbox mailbox(bob.node);
  bed.world.run_for(5s);
  for (int i = 0; i < 1024; ++i)
    ASSERT_EQ(bed.wait(mail::send(alice.node, bob.id(), "x")).mailboxes, 1U);
  EXPECT_EQ(bed.wait(mail::send(alice.node, bob.id(), "last")).mailboxes, 0U);
  EXPECT_EQ(bed.wait(mailbox.collect()).size(), 1024U);
  EXPECT_EQ(bed.wait(mailbox.collect()).at(0).text, "last");
}

TEST_F(Mail, PushesPastTheLimitAreTurnedAway) {
  const mail::Mailbox mailbox(bob_comes().node);
  std::vector<Stream> pushes;
  while (pushes.size() <= 32) pushes.push_back(bed.wait(alice->node.connect(bob, "warren/mail/1")));
  const Job within = bed.start(read_to_end(pushes[31]));
  const Job past = bed.start(read_to_end(pushes[32]));
  bed.world.run_for(500ms);
  EXPECT_FALSE(within.ended());
  EXPECT_TRUE(past.ended());
}

TEST_F(Mail, StoresPastThoseThatMayWaitForTheDiskAreRefusedAtOnce) {
  const auto refused = std::make_shared<int>();
  for (std::size_t i = 0; i <= RecordDatabase::max_waiting; ++i)
    bed.router(0).core().overlay_network().storage->when_durable(
        [refused](bool done) { *refused += done ? 0 : 1; });
  EXPECT_EQ(*refused, 1);
}

TEST_F(Mail, AMailboxWhoseNodeClosedAtOnceDoesNotWait) {
  Member& visit = bob_comes();
  mail::Mailbox mailbox(visit.node);
  bed.kill(visit);
  EXPECT_EQ(bed.finish(mailbox.receive()).error(), asio::error::operation_aborted);
}

TEST_F(Mail, TheOldestAcknowledgementIsForgottenPastTheLimit) {
  Member& visit = bob_comes();
  mail::Mailbox mailbox(visit.node);
  bed.wait(mailbox.acknowledge({1}));
  const std::array<const char*, 1> current_version{};
  Database stored(state_file(scratch / "bob", "mail", visit.core().self.network, "db"),
                  current_version);
  stored.run(
      "WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < 65536) "
      "INSERT INTO acknowledged SELECT i FROM n");
  bed.wait(mailbox.acknowledge({2}));
  std::pair<std::int64_t, std::int64_t> count_and_oldest;
  stored.run("SELECT count(*), min(rowid) FROM acknowledged", {}, [&](const Database::Row& row) {
    count_and_oldest = {row.integer(0), row.integer(1)};
  });
  EXPECT_EQ(count_and_oldest, std::pair(std::int64_t{65'536}, std::int64_t{2}));
}

TEST(Keys, AHomeBeyondTheHoldersHandsOnThatOfAClientWhoHasLeft) {
  Testbed bed(30);
  const Member& absent = bed.add_unjoined({}, bed.options());
  std::ranges::sort(bed.routers, {},
                    [&](const Member* one) { return distance(absent.id(), one->id()); });
  bed.router(14).core().overlay_network().storage->keep_key(absent.core().self.keys.public_key());
  bed.world.run_for(3min);
  EXPECT_FALSE(bed.finish(mail::send(bed.add().node, absent.id(), "hello")).error());
}

TEST(Devices, AreListedAndChosenAmong) {
  Testbed bed;
  Member& alice = bed.add();
  NodeOptions options = bed.options();
  options.identity = Identity(options.network, find_seed(NetworkKey(options.network), Key{5}, 1));
  std::map<Instance, Listener> listeners;
  for (const Site site : {Site::open, Site::port_restricted, Site::symmetric}) {
    Member& device = bed.add(bed.site(site), options);
    listeners[device.core().self.instance] = device.node.listen("chat");
  }
  bed.kill(bed.add(bed.site(Site::port_restricted), options));
  const std::vector<Device> devices = bed.wait(alice.node.devices(options.identity->id()));
  ASSERT_EQ(devices.size(), 3);
  for (const Device& device : devices) {
    const Stream stream = bed.wait(alice.node.connect(device, "chat"));
    EXPECT_EQ(bed.wait(listeners.at(device.instance).accept()).peer(), alice.id());
  }
}

TEST(LightNode, ServesNobodyThoughItIsReachableAndSendsLess) {
  Testbed bed(20);
  NodeOptions options = bed.options();
  Member& usual = bed.add();
  options.light = true;
  Member& frugal = bed.add(bed.site(Site::port_restricted), options);
  Member& open = bed.add({}, options);
  bed.world.run_for(20min);
  for (const Member* router : bed.routers)
    EXPECT_EQ(router->core().overlay_network().overlay.table().find(open.id()), nullptr);
  EXPECT_LT(frugal.host.traffic().bytes_sent, usual.host.traffic().bytes_sent * 2 / 3);
  EXPECT_FALSE(bed.finish(usual.node.ping(open.id())).error());
}

}  // namespace
}  // namespace warren::test
