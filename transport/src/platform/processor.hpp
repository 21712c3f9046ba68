// What the processor can do.
#pragma once

namespace warren::detail {

/// Whether it has the instructions that make AES-GCM fast and keep its timing constant.
bool has_aes_instructions();

}  // namespace warren::detail
