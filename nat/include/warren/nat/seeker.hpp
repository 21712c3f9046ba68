#pragma once

#include <warren/dht/search.hpp>
#include <warren/nat/greeter.hpp>

namespace warren::detail {

/// Starts searches that ask the LAN and the guides as well as the overlay.
class Seeker {
 public:
  /// Adds what it knows of the ID. What it returns is held as long as the search.
  using Guide = std::function<std::shared_ptr<void>(Search&, const NodeId&)>;

  Seeker(Overlay& overlay, Greeter& greeter) : overlay_(overlay), greeter_(greeter) {}

  std::shared_ptr<Search> seek(const NodeId& id) const;

  /// By a name of their owner's choice.
  std::map<Key, Guide> guides;

 private:
  Overlay& overlay_;
  Greeter& greeter_;
};

}  // namespace warren::detail
