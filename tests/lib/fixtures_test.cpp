// What earlier releases stored and sent. A folder of tests/fixtures/ is never changed: a release
// that brings a new format adds another, and this must keep reading them all.
#include <fstream>

#include <warren/community.hpp>
#include <warren/community.pb.h>
#include <warren/dht.pb.h>
#include <warren/files.hpp>
#include <warren/friends.hpp>
#include <warren/mail.hpp>
#include <warren/nat.pb.h>
#include <warren/records.hpp>
#include <warren/storage.pb.h>

#include "crypto/src/text.hpp"
#include "lib/friends/stored_value.hpp"
#include "lib/services/community/roster.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

const Network fixture_network{"fixtures", "", 0};

class Release01 : public testing::Test {
 protected:
  Release01() {
    lay_out("0.1", "");
    std::ifstream lines(scratch / "wire.txt");
    for (std::string name, hex; lines >> name >> hex;) {
      samples[name].resize(hex.size() / 2);
      from_hex(hex, samples[name]);
    }
  }

  /// Copies samples into the scratch folder, which `std::filesystem::copy` fails to do on Windows.
  void lay_out(const char* release, const std::filesystem::path& to) const {
    const std::filesystem::path from = std::filesystem::path(WARREN_FIXTURES) / release;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(from)) {
      if (entry.is_regular_file())
        scratch.write(to / entry.path().lexically_relative(from),
                      scratch.read(std::filesystem::absolute(entry.path())));
    }
  }

  NodeOptions options(const char* who) {
    NodeOptions result = bed.options();
    result.network = fixture_network;
    result.state = scratch / who;
    result.listen = "[::]:4870";
    return result;
  }
  Identity identity(const char* who) const { return load_identity(scratch / who, fixture_network); }
  std::string sample(const std::string& name) const { return field_of(samples.at(name)); }

  /// The body of a control message that Ann sent to the router, or the router to her.
  template <class Message>
  Message opened(const std::string& name, Method method) {
    Bytes packet = samples.at(name);
    EXPECT_TRUE(Mask(network.key()).remove(packet));
    const KeyPair ann(identity("ann").seed());
    const Key pair_key =
        ann.pair_key(KeyPair(identity("router").seed()).public_key(), network).value();
    const ByteView sender = ByteView(packet).subspan(1, 32);
    const Envelope envelope =
        Envelope::decode(open_box(pair_key, sender, ByteSpan(packet).subspan(33)).value()).value();
    EXPECT_EQ(envelope.method, method);
    Message message;
    EXPECT_TRUE(message.ParseFromString(field_of(envelope.body)));
    return message;
  }

  Scratch scratch;
  Testbed bed{0};
  NetworkKey network{fixture_network};
  std::map<std::string, Bytes> samples;
};

TEST_F(Release01, KnownPeersOfRelease02OpenBesideIt) {
  lay_out("0.2/known", "ann");
  const Member& ann = bed.add_unjoined({}, options("ann"));
  const KnownPeers::Entry* router = ann.core().network().known_peers.find(identity("router").id());
  ASSERT_NE(router, nullptr);
  EXPECT_GT(router->first_met, 1'700'000'000s);
}

TEST_F(Release01, StateOpensWhole) {
  EXPECT_EQ(identity("ann").id().to_string(), "cv22dzkm5efkkjgp4gu75yuiozoghintcek5uc2v");
  const friends::Friend stored = friends::list(scratch / "ann", fixture_network).at(0);
  EXPECT_EQ(stored.id, identity("router").id());
  EXPECT_EQ(stored.name, "Router");
  EXPECT_EQ(stored.addresses, std::vector<std::string>{"203.0.113.7:4870"});

  // The first host of a world has the address that Ann remembers, and she has no bootstrap.
  Member& router = bed.add({}, options("router"));
  Member& ann = bed.add(bed.site(Site::port_restricted), options("ann"));
  EXPECT_EQ(ann.node.status().homes, std::vector{router.id()});
  EXPECT_EQ(bed.wait(records::get(ann.node, router.id(), "status")).value().value, "away");
  // The router has both messages, and Ann's note that she acknowledged the first.
  mail::Mailbox mailbox(ann.node);
  const std::vector<mail::Message> messages = bed.wait(mailbox.collect());
  ASSERT_EQ(messages.size(), 1U);
  EXPECT_EQ(messages[0].text, "second");
  EXPECT_EQ(messages[0].sender, router.id());

  // With a stored roster she need not ask who coordinates.
  router.core().rpc().serve(Method::survey, Rpc::Effect::none, nullptr);
  EXPECT_EQ(bed.wait(Community::join(ann.node, "club", "open sesame")).coordinators(),
            std::vector{router.id()});

  const std::vector<std::filesystem::path> paths = {scratch.write("notes", noise(40'000))};
  std::filesystem::last_write_time(
      paths[0], std::chrono::file_clock::from_sys(std::chrono::sys_seconds(1'000'000'000s)));
  const files::Receiver receiver(ann.node, scratch / "inbox", [](const NodeId&) { return true; });
  EXPECT_EQ(bed.wait(files::send(router.node, ann.id(), paths)).reused_bytes, 1000U);
  EXPECT_EQ(scratch.read("inbox/notes"), noise(40'000));
}

TEST_F(Release01, ItsNodesResumeAPartialFileOfTheSecondFormat) {
  lay_out("0.2/inbox", "second");
  Member& router = bed.add({}, options("router"));
  NodeOptions anns = options("ann");
  anns.bootstrap = {router.node.status().address};
  Member& ann = bed.add({}, anns);
  std::string digits;
  while (digits.size() < 40'000) digits += "0123456789";
  const std::vector<std::filesystem::path> paths = {scratch.write("digits", digits)};
  std::filesystem::last_write_time(
      paths[0], std::chrono::file_clock::from_sys(std::chrono::sys_seconds(1'000'000'000s)));
  const files::Receiver receiver(ann.node, scratch / "second", [](const NodeId&) { return true; });
  EXPECT_EQ(bed.wait(files::send(router.node, ann.id(), paths)).reused_bytes, 1000U);
  EXPECT_EQ(scratch.read("second/digits"), digits);
}

TEST_F(Release01, ItsFirstPacketsAreAnswered) {
  Member& router = bed.add({}, options("router"));
  const Member& caller = bed.add_unjoined({}, options("ann"));
  for (const char* name : {"hello", "find"}) {
    const std::uint64_t before = router.host.traffic().packets_sent;
    bed.fabric().inject({{caller.core().rpc().mux().addresses().front(), 1},
                         parse_endpoint(router.node.status().address),
                         samples.at(name)});
    bed.world.run_for(100ms);
    EXPECT_EQ(router.host.traffic().packets_sent, before + 1) << name;
  }
}

TEST_F(Release01, ItsMessagesAreUnderstood) {
  const NodeId ann = identity("ann").id();
  EXPECT_EQ(opened<wire::Find>("find", Method::find).target(), field_of(ann.bytes()));
  EXPECT_GT(opened<wire::Found>("find-reply", Method::find).clock(), 0U);
  EXPECT_EQ(opened<wire::DialBack>("dial-back", Method::dial_back).port(), 4870U);
  EXPECT_NE(opened<wire::Attach>("attach", Method::attach).channel(), 0U);
  EXPECT_NE(opened<wire::Attached>("attach-reply", Method::attach).channel(), 0U);
  const auto stored = opened<wire::Items>("store", Method::store);
  EXPECT_EQ(Item::check(stored.entries(0).item(), network).value().place(), ann);
  const auto enrol = opened<wire::Enrol>("enrol", Method::enrol);
  EXPECT_EQ(Roster::check(enrol.roster(), array_of<PublicKey>(enrol.community()).value(), network)
                .value()
                .coordinators.at(0)
                .id,
            identity("router").id());

  std::string signal = opened<wire::Deliver>("deliver", Method::deliver).signal();
  Member& receiver = bed.add_unjoined({}, options("ann"));
  wire::Offer offer;
  receiver.core().signaling().serve(Subject::offer, [&](const auto&, std::string_view body) {
    offer.ParseFromString(std::string(body));
  });
  EXPECT_TRUE(receiver.core().network().on_signal({KeyPair(identity("router").seed()).public_key()},
                                                  signal));
  EXPECT_EQ(offer.service(), "warren/files/1");

  EXPECT_EQ(StoredValue::check(sample("location"), network).value().location().value().address,
            "here");
  EXPECT_EQ(friends::add(scratch / "other", fixture_network, sample("card")), ann);
}

}  // namespace
}  // namespace warren::test
