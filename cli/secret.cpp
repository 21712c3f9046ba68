// `warren secret`.
#include <fcntl.h>

#include <warren/community.hpp>

#include "commands.hpp"
#include "crypto/src/text.hpp"
#include "lib/src/platform/linux/posix_file.hpp"

namespace warren::cli {

void run_secret(Invocation& invocation) {
  const std::string secret = Community::make_secret();
  const std::string& path = invocation.arguments.file;
  if (path.empty()) {
    invocation.output.result(secret, {{"secret", secret}});
    return;
  }
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
  if (descriptor < 0 && errno == EEXIST)
    throw Failure(detail::printable(path) + " exists, and is left as it is; name a new file");
  const detail::File file(descriptor, path);
  file.write(detail::bytes_of(secret + "\n"), 0);
  file.sync();
  invocation.output.note("Copy " + detail::printable(path) + " to each machine, by a safe way.");
}

}  // namespace warren::cli
