// A router's room for what it keeps for others.
#include <warren/records.hpp>
#include <warren/topics.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class RecordStores : public testing::Test {
 protected:
  RecordStore::Verdict put(ItemKind kind, int signer, int subject, std::uint64_t number = 0) {
    const KeyPair keys(derive("signer", {encode(signer)}));
    const Key name = derive("subject", {encode(subject)});
    const ByteView about = ByteView(name).first(kind == ItemKind::mail ? 20 : 32);
    return record_store.put(Item::sign(kind, about, number, "", keys, network), never, {});
  }

  NetworkKey network{{"test", "", 0}};
  RecordStore record_store{{.records = 100, .mail = 20}};
};

TEST_F(RecordStores, EachKindHasItsRoomAndEachSignerATenthOfIt) {
  for (const auto& [kind, room] : {std::pair(ItemKind::record, 100), std::pair(ItemKind::mail, 20),
                                   std::pair(ItemKind::receipt, 200)}) {
    for (int i = 0; i < room; ++i) {
      ASSERT_EQ(put(kind, i / (room / 10), i), RecordStore::Verdict::kept);
      if (i + 1 == room / 10) {
        EXPECT_EQ(put(kind, 0, -1), RecordStore::Verdict::no_room);
      }
    }
    EXPECT_EQ(put(kind, -1, -1), RecordStore::Verdict::no_room);
  }
}

TEST_F(RecordStores, ReceiptsThatReplaceTheirMailStayWithinTheirShareAndTheNewestStay) {
  const KeyPair keys(derive("signer", {}));
  const NodeId self = network.id_of(keys.public_key());
  for (int number = 0; number <= 20; ++number) {
    const Item mail = Item::sign(ItemKind::mail, self.bytes(), number, "", keys, network);
    const Item receipt = Item::sign(ItemKind::receipt, mail.slot(), 0, "", keys, network);
    ASSERT_EQ(record_store.put(mail, never, {}), RecordStore::Verdict::kept);
    ASSERT_EQ(record_store.put(receipt, Time(number * 1s), {}), RecordStore::Verdict::kept);
    EXPECT_TRUE(record_store.has(receipt.fingerprint()));
  }
  record_store.expire(Time(0s));
  EXPECT_EQ(record_store.entries().size(), 20U);
  record_store.expire(Time(1s));
  EXPECT_EQ(record_store.entries().size(), 19U);
}

TEST_F(RecordStores, OneRecipientGetsAQuarter) {
  for (int sender = 0; sender < 5; ++sender)
    ASSERT_EQ(put(ItemKind::mail, sender, 0), RecordStore::Verdict::kept);
  EXPECT_EQ(put(ItemKind::mail, 5, 0), RecordStore::Verdict::no_room);
}

TEST_F(RecordStores, AShardKeepsItsNumberOfMembers) {
  for (std::size_t member = 0; member <= shard_size; ++member)
    put(ItemKind::announcement, static_cast<int>(member), 0);
  EXPECT_EQ(record_store.entries().size(), shard_size);
  for (std::size_t member = 0; member <= last_level_shard_size; ++member)
    put(ItemKind::announcement, static_cast<int>(member), 1, last_topic_level);
  EXPECT_EQ(record_store.entries().size(), shard_size + last_level_shard_size);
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
