#include "support/testbed.hpp"
#include "transport/src/mux/proxy_handshake.hpp"

namespace warren::test {
namespace {

using namespace std::string_literals;

Address address_in(const char* text) { return Address::parse(text).value(); }

TEST(Nat64, LaysOutAddressesAsTheExamplesOfRfc6052) {
  const Address v4 = address_in("192.0.2.33");
  for (const auto& [network, text] : {std::pair("2001:db8::/32", "2001:db8:c000:221::"),
                                      {"2001:db8:100::/40", "2001:db8:1c0:2:21::"},
                                      {"2001:db8:122::/48", "2001:db8:122:c000:2:2100::"},
                                      {"2001:db8:122:300::/56", "2001:db8:122:3c0:0:221::"},
                                      {"2001:db8:122:344::/64", "2001:db8:122:344:c0:2:2100::"},
                                      {"64:ff9b::/96", "64:ff9b::192.0.2.33"}}) {
    const Prefix prefix = Prefix::parse(network);
    EXPECT_EQ(nat64_embed(prefix, v4), address_in(text)) << network;
    EXPECT_EQ(nat64_extract(prefix, address_in(text)), v4) << network;
    EXPECT_FALSE(nat64_extract(prefix, address_in("3fff::1"))) << network;
    const std::array answers = {address_in("192.0.0.170"),
                                nat64_embed(prefix, address_in("192.0.0.171"))};
    EXPECT_EQ(nat64_prefix_in(answers), prefix) << network;
  }
  const std::array no_dns64 = {address_in("192.0.0.170"), address_in("2001:db8::1")};
  EXPECT_FALSE(nat64_prefix_in(no_dns64));
}

TEST(Proxy, ReadsUrlsAsPeopleWriteThem) {
  const ProxySettings full = ProxySettings::parse(" SOCKS5H://ann:p%40ss:%@[::1]:9050/ ");
  EXPECT_EQ(full.protocol, ProxySettings::Protocol::socks5);
  EXPECT_EQ(authority_of(full.server) + " " + full.user + " " + full.password,
            "[::1]:9050 ann p@ss:%");
  EXPECT_EQ(authority_of(ProxySettings::parse("proxy.example").server), "proxy.example:1080");
  for (const char* bad : {"", "https://a:1", "socks4://a:1", "http://", "a:0", "a:70000", "a b:1",
                          "http://ann:secret@a:x", "a\r\nb:1"}) {
    try {
      ProxySettings::parse(bad);
      ADD_FAILURE() << bad;
    } catch (const std::system_error& error) {
      EXPECT_EQ(error.code(), Error::invalid_address);
      EXPECT_EQ(std::string(error.what()).find("secret"), std::string::npos);
    }
  }
}

TEST(Proxy, ExemptsWhatNoProxyNames) {
  const ProxySettings settings = ProxySettings::parse(
      "a:1", {".Corp.example", "10.0.0.0/8", "2001:db8::1", "b.example:80", "junk/", ":"});
  for (const char* host : {"corp.example", "X.corp.example", "10.1.2.3", "2001:db8:0::1"})
    EXPECT_TRUE(settings.exempts({host, 4870})) << host;
  for (const char* host : {"acorp.example", "11.0.0.1", "b.example"})
    EXPECT_FALSE(settings.exempts({host, 4870})) << host;
  EXPECT_TRUE(settings.exempts({"b.example", 80}));
  EXPECT_TRUE(ProxySettings::parse("a:1", {"*"}).exempts({"11.0.0.1", 1}));
}

void receive_bytewise(ProxyHandshake& handshake, std::string_view answer) {
  for (const char byte : answer) handshake.receive({&byte, 1});
}

TEST(Proxy, SpeaksConnectAndSocks5HoweverTheAnswersAreCut) {
  const ProxySettings http = ProxySettings::parse("http://Aladdin:open%20sesame@a:1");
  ProxyHandshake connect(http, {"::1", 4870});
  EXPECT_EQ(connect.take_output(),
            "CONNECT [::1]:4870 HTTP/1.1\r\nHost: [::1]:4870\r\n"
            "Proxy-Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n\r\n");
  receive_bytewise(connect, "HTTP/1.0 200 OK\r\nVia: x\r\n\r\nrest");
  EXPECT_TRUE(connect.connected());
  EXPECT_EQ(connect.take_rest(), "rest");

  const ProxySettings socks = ProxySettings::parse("socks5://u:pw@a:1");
  ProxyHandshake login(socks, {"host", 0x1306});
  receive_bytewise(login, "\5\2\1\0\5\0\0\3\1x\0\0rest"s);
  EXPECT_EQ(login.take_output(), "\5\2\0\2\1\1u\2pw\5\1\0\3\4host\x13\6"s);
  EXPECT_TRUE(login.connected());
  EXPECT_EQ(login.take_rest(), "rest");
}

TEST(Proxy, SaysWhyItFailed) {
  const auto failure = [](const char* url, const std::string& answer) {
    const ProxySettings settings = ProxySettings::parse(url);
    ProxyHandshake handshake(settings, {"b", 2});
    handshake.receive(answer);
    EXPECT_FALSE(handshake.connected());
    return handshake.failure();
  };
  EXPECT_EQ(failure("a:1", "HTTP/1.1 403 No\x1b\r\n\r\n"), "answers \"403 No\\x1b\" for b:2");
  EXPECT_EQ(failure("a:1", "SSH-2.0"), "does not speak HTTP");
  EXPECT_EQ(failure("a:1", "HTTP/1.1 200 " + std::string(ProxyHandshake::max_answer_size, 'x')),
            "sends an answer without end");
  EXPECT_EQ(failure("socks5://a:1", "HTTP"), "does not speak SOCKS5");
  EXPECT_EQ(failure("socks5://u:p@a:1", "\5\2\1\1"), "refuses the user and password");
  EXPECT_EQ(failure("socks5://a:1", "\5\0\5\xff\0\1\0"s), "cannot connect to b:2: general failure");
}

TEST(Proxy, OneThatIsDeadCostsNoTime) {
  const auto time_to_join = [](Site kind, const std::string& proxy) {
    Testbed bed;
    NodeOptions options = bed.options();
    options.proxy = proxy;
    const Duration start = bed.world.now();
    bed.add(bed.site(kind), options);
    return bed.world.now() - start;
  };
  for (const Site kind : {Site::port_restricted, Site::udp_blocked})
    EXPECT_EQ(time_to_join(kind, "http://192.0.2.1:3128"), time_to_join(kind, ""));
}

TEST(Proxy, IsNotForANodeOnLoopback) {
  Testbed bed(0);
  NodeOptions options = bed.options();
  options.proxy = "http://192.0.2.1:3128";
  EXPECT_TRUE(bed.add_unjoined({}, options).core().rpc().mux().proxy_alias({"a.example", 1}));
  options.listen = "127.0.0.1:0";
  EXPECT_FALSE(bed.add_unjoined({}, options).core().rpc().mux().proxy_alias({"a.example", 1}));
}

}  // namespace
}  // namespace warren::test
