// All that is read from what people type or save.
#include <unistd.h>

#include <fstream>

#include "arguments.hpp"
#include "hostile.hpp"
#include "http_request.hpp"
#include "lib/friends/card.hpp"
#include "lib/services/pairing/pairing_code.hpp"
#include "lib/src/state/state_folder.hpp"
#include "sim/graph.hpp"
#include "text_file.hpp"

namespace warren::fuzz {
namespace {

void check(bool holds) {
  if (!holds) std::abort();
}

struct IdentityFolder {
  IdentityFolder() { std::filesystem::create_directories(path); }
  IdentityFolder(const IdentityFolder&) = delete;
  IdentityFolder& operator=(const IdentityFolder&) = delete;
  ~IdentityFolder() { std::filesystem::remove_all(path); }

  std::filesystem::path path =
      std::filesystem::temp_directory_path() / ("warren-fuzz-" + std::to_string(getpid()));
};

void parse_text(std::uint8_t parser, const std::string& text) {
  static const Network network{"fuzz", "", 0};
  static const NetworkKey key(network);
  static const IdentityFolder folder;
  switch (parser % 11) {
    case 0: {
      const NodeId id = NodeId::parse(text);
      check(NodeId::parse(id.to_string()) == id);
      break;
    }
    case 1: {
      const Endpoint endpoint = parse_endpoint(text);
      check(parse_endpoint(endpoint.to_string()) == endpoint);
      break;
    }
    case 2: {
      const Prefix prefix = Prefix::parse(text);
      check(Prefix::parse(prefix.to_string()) == prefix && prefix.contains(prefix.address));
      break;
    }
    case 3:
      BootstrapAddress::parse(text);
      break;
    case 4:
      // A valid start, so that the rest is reached.
      Card::parse(Card{KeyPair({}).public_key()}.to_string(key).substr(0, parser / 3) + text, key);
      break;
    case 5: {
      const std::string safe = printable(text);
      check(printable(safe) == safe && safe.find('\x1b') == std::string::npos);
      break;
    }
    case 6:
      for (const cli::Line& line : cli::lines_of(cli::decode_text(text, "file")))
        check(!line.text.empty() && line.text.find('\r') == std::string::npos);
      break;
    case 7:
      check(cli::requested_path(text).value_or("/").starts_with('/'));
      break;
    case 8:
      bench::parse_graph(text);
      break;
    case 9: {
      const std::string code = PairingCode::parse(text).to_string();
      check(PairingCode::parse(code).to_string() == code);
      break;
    }
    default:
      std::ofstream(state_file(folder.path, "identity", key, "key")) << text;
      load_identity(folder.path, network);
  }
}

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  // Each parser's own way to say no. Any other exception ends the run.
  try {
    warren::fuzz::parse_text(data[0], warren::detail::field_of({data + 1, size - 1}));
  } catch (const std::system_error&) {        // NOLINT(bugprone-empty-catch)
  } catch (const std::invalid_argument&) {    // NOLINT(bugprone-empty-catch)
  } catch (const warren::cli::UsageError&) {  // NOLINT(bugprone-empty-catch)
  }
  return 0;
}
