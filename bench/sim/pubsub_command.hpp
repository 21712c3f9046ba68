#pragma once

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "sim/pubsub.hpp"

namespace warren::bench {

/// `warren-sim pubsub`: its options and its report.
class PubsubCommand {
 public:
  explicit PubsubCommand(CLI::App& parent);

  CLI::App& app() const { return *app_; }
  nlohmann::ordered_json run(const Scenario& scenario) const;

 private:
  CLI::App* app_;
  PubsubPlan plan_;
};

}  // namespace warren::bench
