// A router's room for what it keeps for others.
#include <warren/records.hpp>
#include <warren/topics.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Shelves : public testing::Test {
 protected:
  Shelf::Verdict put(ItemKind kind, int signer, int subject, std::uint64_t number = 0) {
    const KeyPair keys(derive("signer", {encode(signer)}));
    const Key name = derive("subject", {encode(subject)});
    const ByteView about = ByteView(name).first(kind == ItemKind::mail ? 20 : 32);
    return shelf.put(Item::sign(kind, about, number, "", keys, network), never, {});
  }

  NetworkKey network{{"test", "", 0}};
  Shelf shelf{{.records = 100, .mail = 20}};
};

TEST_F(Shelves, EachKindHasItsRoomAndEachSignerATenthOfIt) {
  for (const auto& [kind, room] : {std::pair(ItemKind::record, 100), std::pair(ItemKind::mail, 20),
                                   std::pair(ItemKind::receipt, 200)}) {
    for (int i = 0; i < room; ++i) {
      ASSERT_EQ(put(kind, i / (room / 10), i), Shelf::Verdict::kept);
      if (i + 1 == room / 10) {
        EXPECT_EQ(put(kind, 0, -1), Shelf::Verdict::no_room);
      }
    }
    EXPECT_EQ(put(kind, -1, -1), Shelf::Verdict::no_room);
  }
}

TEST_F(Shelves, ReceiptsThatReplaceTheirMailStayWithinTheirShareAndTheNewestStay) {
  const KeyPair keys(derive("signer", {}));
  const NodeId self = network.id_of(keys.public_key());
  for (int number = 0; number <= 20; ++number) {
    const Item mail = Item::sign(ItemKind::mail, self.bytes(), number, "", keys, network);
    const Item receipt = Item::sign(ItemKind::receipt, mail.slot(), 0, "", keys, network);
    ASSERT_EQ(shelf.put(mail, never, {}), Shelf::Verdict::kept);
    ASSERT_EQ(shelf.put(receipt, Time(number * 1s), {}), Shelf::Verdict::kept);
    EXPECT_TRUE(shelf.has(receipt.fingerprint()));
  }
  shelf.expire(Time(0s));
  EXPECT_EQ(shelf.entries().size(), 20U);
  shelf.expire(Time(1s));
  EXPECT_EQ(shelf.entries().size(), 19U);
}

TEST_F(Shelves, OneRecipientGetsAQuarter) {
  for (int sender = 0; sender < 5; ++sender)
    ASSERT_EQ(put(ItemKind::mail, sender, 0), Shelf::Verdict::kept);
  EXPECT_EQ(put(ItemKind::mail, 5, 0), Shelf::Verdict::no_room);
}

TEST_F(Shelves, AShardKeepsItsNumberOfMembers) {
  for (std::size_t member = 0; member <= shard_size; ++member)
    put(ItemKind::announcement, static_cast<int>(member), 0);
  EXPECT_EQ(shelf.entries().size(), shard_size);
  for (std::size_t member = 0; member <= last_level_shard_size; ++member)
    put(ItemKind::announcement, static_cast<int>(member), 1, last_topic_level);
  EXPECT_EQ(shelf.entries().size(), shard_size + last_level_shard_size);
}

TEST(Publishing, NamesLifetimesAndTheNumberOfRecordsHaveTheirLimits) {
  Testbed bed(0);
  NodeOptions options = bed.options();
  options.max_stored_records = 20'000;
  Node& node = bed.add({}, options).node;
  const std::string name(255, 'n');
  EXPECT_EQ(bed.finish(records::put(node, name + "n", "")).error(), asio::error::message_size);
  EXPECT_EQ(bed.finish(topics::members(node, name + "n")).error(), asio::error::message_size);
  EXPECT_EQ(bed.finish(records::put(node, name, "", 7 * 24h + 1s)).error(),
            asio::error::invalid_argument);
  bed.wait(records::put(node, name, "", 7 * 24h));
  for (std::size_t i = 1; i < Publisher::max_renewed; ++i)
    bed.wait(records::put_content(node, std::to_string(i)));
  EXPECT_EQ(bed.finish(records::put_content(node, "more")).error(), Error::limit_reached);
}

}  // namespace
}  // namespace warren::test
