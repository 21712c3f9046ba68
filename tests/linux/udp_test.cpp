#include <sys/socket.h>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// Real sockets on loopback.
class SystemUdp : public testing::Test {
 protected:
  std::vector<std::string> deliver_batch(std::size_t count) {
    received_.clear();
    std::string text = noise(count * 1000 - 1);
    std::ignore = sender_->send({receiver_->local(),
                                 {},
                                 {reinterpret_cast<std::uint8_t*>(text.data()), text.size()},
                                 1000});
    while (received_.size() < count && io_.run_one_for(10s) > 0) {
    }
    return received_;
  }

  int sender_descriptor() const {
    for (int descriptor = 0; descriptor < 1024; ++descriptor) {
      std::array<std::uint8_t, 32> name{};
      socklen_t size = name.size();
      if (getsockname(descriptor, reinterpret_cast<sockaddr*>(name.data()), &size) == 0 &&
          name[2] * 256 + name[3] == sender_->local().port) {
        return descriptor;
      }
    }
    return -1;
  }

 private:
  asio::io_context io_;
  std::shared_ptr<Runtime> runtime_ = make_system_runtime(io_.get_executor());
  std::vector<std::string> received_;
  std::unique_ptr<UdpSocket> sender_ =
      runtime_->open_udp(parse_endpoint("127.0.0.1:0"), [](auto) {});
  std::unique_ptr<UdpSocket> receiver_ = runtime_->open_udp(
      parse_endpoint("127.0.0.1:0"), [this](std::span<const PacketBatch> batches) {
        for (const PacketBatch& batch : batches)
          batch.for_each([this](ByteView one) { received_.push_back(field_of(one)); });
      });
};

TEST_F(SystemUdp, BatchesStillArriveWhenTheKernelStartsToRefuseSegmenting) {
  const std::vector<std::string> segmented = deliver_batch(20);
  ASSERT_EQ(segmented.size(), 20);
  EXPECT_EQ(segmented.back(), noise(19'999).substr(19'000));
  // Without checksums the kernel fails each segmented send with EINVAL.
  const int on = 1;
  ASSERT_EQ(setsockopt(sender_descriptor(), SOL_SOCKET, SO_NO_CHECK, &on, sizeof on), 0);
  EXPECT_EQ(deliver_batch(20), segmented);
  EXPECT_EQ(deliver_batch(20), segmented);
}

}  // namespace
}  // namespace warren::test
