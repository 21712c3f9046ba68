#include "transport/src/platform/processor.hpp"

namespace warren::detail {

bool has_aes_instructions() {
  return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul");
}

}  // namespace warren::detail
