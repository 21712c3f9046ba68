// Keeps nodes alive from one input to the next, since making them costs more than most inputs.
#pragma once

#include <fstream>

#include "hostile.hpp"

namespace warren::fuzz {

inline constexpr std::size_t inputs_per_scene = 1000;

/// A finding may depend on earlier inputs. So if `WARREN_FUZZ_HISTORY` names a folder, that holds
/// those since the nodes were made. To repeat the finding, pass them to the fuzzer in order.
inline void keep_in_history(std::size_t number, ByteView input) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): a fuzzer has one thread
  static const char* const folder = std::getenv("WARREN_FUZZ_HISTORY");
  if (folder == nullptr) return;
  if (number == 0) {
    std::filesystem::remove_all(std::filesystem::path(folder) / "inputs");
    std::filesystem::create_directories(std::filesystem::path(folder) / "inputs");
  }
  std::ofstream(std::filesystem::path(folder) / "inputs" / std::to_string(1000 + number))
      << text_of(input);
}

/// `Scene` is made from a script. Its `act` does one thing, so that coverage points to its cause.
template <class Scene>
void play(ByteView input) {
  struct Stage {
    Script script{{}};
    Scene scene{script};
  };
  static std::optional<Stage> stage;
  static std::size_t inputs = 0;
  // libFuzzer begins with one of its own, except when it is given files.
  if (input.empty()) return;
  const std::size_t number = inputs++ % inputs_per_scene;
  keep_in_history(number, input);
  if (number == 0) stage.emplace();
  Stage& now = stage.value();
  now.script.load(input);
  now.scene.act();
  now.script.load({});
}

}  // namespace warren::fuzz
