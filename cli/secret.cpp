// `warren secret`.
#include <warren/community.hpp>

#include "commands.hpp"
#include "crypto/src/text.hpp"
#include "lib/src/platform/file.hpp"
#include "lib/src/platform/utf8_path.hpp"

namespace warren::cli {

void run_secret(Invocation& invocation) {
  const std::string secret = Community::make_secret();
  const std::string& path = invocation.arguments.file;
  if (path.empty()) {
    invocation.output.result(secret, {{"secret", secret}});
    return;
  }
  const std::optional<detail::File> file =
      detail::File::create_new_private(detail::utf8_path(path));
  if (!file)
    throw Failure(detail::printable(path) + " exists, and is left as it is; name a new file");
  file->write(detail::bytes_of(secret + "\n"), 0);
  file->sync();
  invocation.output.note("Copy " + detail::printable(path) + " to each machine, by a safe way.");
}

}  // namespace warren::cli
