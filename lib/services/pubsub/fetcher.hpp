// Messages that neighbours have announced, and whom to ask for each.
#pragma once

#include <array>
#include <map>
#include <set>

#include "lib/services/pubsub/message.hpp"
#include "lib/services/pubsub/slots.hpp"
#include "lib/src/core/lru_map.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail::gossip {

/// Asks one neighbour at a time. It asks the next when that takes too long, or at once if the next
/// is more trusted.
class Fetcher {
 public:
  /// From one neighbour.
  static constexpr std::size_t max_offers = 4096;
  static constexpr std::size_t max_suspects = 256;

  /// Sends a request. False if the rations have no room for the message.
  using Ask = std::function<bool(Slot, const MessageId&, std::size_t size, Time now)>;

  struct Arrival {
    /// The sender was asked for it, and announced no smaller size.
    bool requested = false;
    /// Those that are known to have it.
    Slots holders;
  };

  explicit Fetcher(Ask ask) : ask_(std::move(ask)) {}

  /// `parent` is expected to push the message, and gets a little time for that.
  void on_announced(Slot slot, const MessageId& id, std::size_t size, std::optional<Slot> parent,
                    Time now);
  Arrival arrival(Slot slot, const MessageId& id, std::size_t size) const;
  /// The neighbour sent a message, which is `fresh` if it was the first copy.
  void on_answer(Slot slot, bool fresh, Time now);
  /// The message is not wanted any more.
  void finish(const MessageId& id);

  Time deadline() const { return deadlines_.empty() ? never : deadlines_.begin()->first; }
  void expire(Time now);

  void add(Slot slot, const NodeId& id) { neighbours_[slot].id = id; }
  void set_round_trip(Slot slot, Duration round_trip);
  /// It has left several requests unanswered, and has sent no message since.
  bool withholds(Slot slot, Time now) const;
  void forget(Slot slot, Time now);

 private:
  /// A suspect has lately let a request time out. A proven neighbour has been first with a message.
  enum class Trust : std::uint8_t { suspect, untried, proven };

  struct Offer {
    Slot slot = 0;
    std::size_t size = 0;
    bool asked = false;
  };
  struct Missing {
    Offer* offer_of(Slot slot);

    std::vector<Offer> offers;
    /// The neighbour that was asked last, or else the parent.
    std::optional<Slot> awaited;
    bool requested = false;
    Duration patience{};
    /// However busy the awaited neighbour is.
    Time limit;
    Time deadline = never;
  };
  struct Neighbour {
    NodeId id;
    std::size_t offers = 0;
    Duration round_trip{};
    Time last_fresh = Time::min();
    /// Requests that timed out since its last message, and when the first did.
    std::size_t timeouts = 0;
    Time first_timeout;
  };

  Trust trust(Slot slot, Time now) const;
  bool ask(const MessageId& id, Missing& missing, Offer& offer, Time now);
  /// Gives the message up if nobody is left.
  void ask_next(const MessageId& id, Missing& missing, Time now);
  void set_deadline(const MessageId& id, Missing& missing, Time deadline);

  Ask ask_;
  std::map<MessageId, Missing> missing_;
  std::set<std::pair<Time, MessageId>> deadlines_;
  std::array<Neighbour, max_neighbours> neighbours_;
  /// Until when. By ID, so that connecting again does not help.
  LruMap<NodeId, Time> suspects_{max_suspects};
};

}  // namespace warren::detail::gossip
