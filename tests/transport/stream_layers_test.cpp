// A stream as the next layer of Asio's own streams.
#include <utility>

#include <asio/buffered_stream.hpp>
#include <asio/read.hpp>
#if __has_include(<openssl/ssl.h>)
#include <asio/ssl.hpp>
#endif
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "support/stream_pair.hpp"

namespace warren::test {
namespace {

class StreamLayers : public StreamPair {
 protected:
  const std::string text = noise(200'000);
  std::string received = std::string(text.size(), '\0');
};

#if __has_include(<openssl/ssl.h>)
TEST_F(StreamLayers, TlsRunsOverAStream) {
  asio::ssl::context context(asio::ssl::context::tlsv12);
  // A suite that needs no certificate.
  ASSERT_EQ(SSL_CTX_set_cipher_list(context.native_handle(), "AECDH-AES128-SHA:@SECLEVEL=0"), 1);
  asio::ssl::stream<Stream> client(std::move(near), context);
  asio::ssl::stream<Stream> server(std::move(far), context);
  EXPECT_EQ(client.lowest_layer().peer(), bob.id());

  bed.start(server.async_handshake(asio::ssl::stream_base::server, asio::use_awaitable));
  bed.wait(client.async_handshake(asio::ssl::stream_base::client, asio::use_awaitable));
  bed.start(asio::async_write(client, asio::buffer(text), asio::use_awaitable));
  bed.wait(asio::async_read(server, asio::buffer(received), asio::use_awaitable));
  EXPECT_TRUE(received == text);
  const Job goodbye = bed.start(server.async_shutdown(asio::use_awaitable));
  bed.wait(client.async_shutdown(asio::use_awaitable));
  EXPECT_TRUE(bed.run_until([&goodbye] { return goodbye.ended(); }, 1s));
}
#endif

TEST_F(StreamLayers, BuffersOwnOrBorrowAStream) {
  const asio::any_io_executor executor = near.get_executor();
  asio::buffered_stream<Stream> writer(executor);
  writer.next_layer() = std::move(near);
  asio::buffered_stream<Stream&> reader(far);

  bed.wait(asio::async_write(writer, asio::buffer(text), asio::use_awaitable));
  bed.wait(writer.async_flush(asio::use_awaitable));
  bed.wait(asio::async_read(reader, asio::buffer(received), asio::use_awaitable));
  EXPECT_TRUE(received == text);
  writer.close();
  EXPECT_FALSE(writer.lowest_layer().is_open());
}

}  // namespace
}  // namespace warren::test
