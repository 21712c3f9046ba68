#include "lib/services/files/frames.hpp"

#include "crypto/src/text.hpp"

namespace warren::detail {

Task<> hash_prefix(Node& node, const File& file, std::uint64_t size, Sha256& hash) {
  Bytes buffer(std::min<std::uint64_t>(size, 1 << 20));
  for (std::uint64_t offset = 0; offset < size; offset += buffer.size()) {
    if (offset > 0) co_await node.sleep(0s);
    const ByteSpan chunk =
        ByteSpan(buffer).first(std::min<std::uint64_t>(size - offset, buffer.size()));
    if (file.read(chunk, offset) != chunk.size()) {
      throw std::system_error(Error::transfer_failed,
                              printable(file.name()) + " changed while it was being read");
    }
    hash.update(chunk);
  }
}

}  // namespace warren::detail
