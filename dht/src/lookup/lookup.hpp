// The iterative Kademlia lookup, with its defences against lying routers.
#pragma once

#include "dht/src/lookup/find.hpp"

namespace warren::detail {

/// A way to send a signal to one running instance of a node. Only its answer proves it true.
struct PeerCandidate {
  PublicKey key{};
  /// 0 if unknown.
  Instance instance = 0;
  /// The node itself if `direct`, and otherwise its home.
  Contact via;
  Route route;
  bool direct = false;
  /// Encoded, if the home gave one.
  std::string locator;
  /// Signals go through the Mainline DHT, so there is no `via`, no route and no relay.
  bool mainline = false;
};

/// An iterative lookup of the `width` routers closest to a target, in which the asker drives every
/// hop. It moves only while someone calls `pump`, so a caller that has what it needs pays no more.
///
/// An answer must hold valid IDs, come closer, and near the target be as dense as this node has
/// found the overlay to be. The lookup turns from those that fail to the best of the rest, and if
/// its result is still too sparse it follows disjoint paths from the table. An answer also fails
/// when too many of its contacts turn out silent. A router that stays silent is asked again by
/// another way, if `RouteFinder` finds one.
class Lookup {
 public:
  static constexpr std::size_t max_queries = 128;
  static constexpr std::size_t max_candidates = 320;

  /// Reports candidates of `sought`. `changed`, if given, is notified in place of its own signal.
  Lookup(Overlay& overlay, const NodeId& target, std::size_t width,
         const std::optional<NodeId>& sought = {}, AsyncEvent* changed = nullptr);
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;
  ~Lookup();

  /// Adds a contact to start from.
  void seed(const Contact& contact);
  /// Before the first `pump`: starts from that router and not from the table, and holds answers
  /// against its word on the spacing of IDs.
  void start_only_from(const Contact& router, std::optional<double> spacing);
  /// Follows disjoint paths even if the result looks dense enough, and even if it has ended.
  void doubt();
  /// Sends what is due. Returns when to call again at the latest, or none once it has ended.
  std::optional<Time> pump();
  Task<> run();

  std::size_t queries() const { return queries_; }
  std::size_t candidates() const { return candidates_.size(); }
  /// The routers that answered, the closest first and those last whose answers failed a check that
  /// others passed.
  std::vector<Contact> result() const;
  /// The spacing among the closest that have answered or are vouched for, if there are enough.
  std::optional<double> found_spacing() const;
  /// Whether a router of the result said that it has a circuit to spare.
  bool can_relay(const NodeId& id) const;
  std::vector<PeerCandidate> take_peer_candidates() { return std::exchange(peer_candidates_, {}); }
  /// The sought node is listed as a router, and may still answer.
  bool awaits_sought() const;
  /// None of the closest routers has answered, and nobody else has found them dead.
  bool cut_off() const;
  /// The closest router that answered and knew nothing of the sought node.
  std::optional<Contact> closest_unaware() const;
  /// Routers among the closest that denied knowing the sought node.
  std::vector<NodeId> denials(std::size_t count) const;

 private:
  static constexpr std::size_t usual_close_homes = 3;
  /// These are asked whoever named them.
  static constexpr std::size_t always_asked = usual_close_homes + 1;

  enum class State : std::uint8_t { fresh, asked, slow, answered, suspect, failed };

  struct Candidate {
    Contact contact;
    Route route;
    Distance away;
    /// The starting contact from which it was first reached.
    std::size_t path = 0;
    State state = State::fresh;
    /// The sought node itself, or its home by a cache.
    bool urgent = false;
    /// Named by an answer that was too sparse, and by none that passed.
    bool tainted = false;
    bool cleared = false;
    /// A seed, or named by a vouched router whose answer is not padded.
    bool vouched = false;
    bool seeded = false;
    /// Too many of those that it named are silent.
    bool padded = false;
    /// It was asked although nobody vouched for it.
    bool asked_unvouched = false;
    bool aware = false;
    bool can_relay = false;
    bool heard = false;
    /// Another router could not reach it either.
    bool absent = false;
    Time slow_at{};
    std::uint64_t call = 0;
    /// When to look for another way, which is done once.
    Time inquire_at = never;
    std::shared_ptr<RouteFinder::Inquiry> inquiry{};
    /// The contacts of its answer.
    std::vector<Candidate*> named{};

    bool silent() const { return !heard && (state == State::slow || state == State::failed); }
  };

  Candidate* add(const Contact& contact, std::size_t path);
  /// Whether that candidate and those just before it lie far closer together than honest IDs do.
  bool in_crowd(std::size_t position) const;
  Candidate* next_closest(bool& waiting);
  Candidate* next_on_disjoint_path();
  /// Works out anew which answers are padded, and for whom the others vouch.
  void weigh_answers();
  Candidate* next_unvouched();
  bool awaits(const Candidate& slow) const;
  void ask(Candidate& candidate);
  void send(Candidate& candidate);
  /// Whether silence must not be taken for death, whatever it costs to find out.
  bool insists_on(const Candidate& candidate) const;
  void follow_inquiry(Candidate& candidate, Time now);
  void on_reply(Candidate& candidate, const Reply& reply);
  void judge(Candidate& responder, const std::vector<Contact>& contacts);
  void take_report(Candidate& responder, const Reply& reply, const wire::Found& found);
  std::optional<double> expected_spacing() const;
  bool in_doubt() const;

  Overlay& overlay_;
  NodeId target_;
  std::size_t width_;
  std::optional<NodeId> sought_;
  AsyncEvent own_event_;
  AsyncEvent& changed_;
  /// The same, for inquiries, which may outlast the lookup. It owns nothing.
  std::shared_ptr<AsyncEvent> wake_{&changed_, [](const AsyncEvent*) {}};
  /// The closest first.
  std::vector<std::unique_ptr<Candidate>> candidates_;
  /// In the order of their answers.
  std::vector<Candidate*> responders_;
  /// Some answer has been found padded.
  bool met_padding_ = false;
  std::size_t paths_ = 0;
  std::size_t queries_ = 0;
  std::size_t answers_ = 0;
  std::size_t disjoint_queries_ = 0;
  /// Answers in a row that named nobody closer than the closest known.
  std::size_t stalls_ = 0;
  std::optional<double> given_spacing_;
  bool doubted_ = false;
  bool ended_ = false;
  std::vector<PeerCandidate> peer_candidates_;
};

}  // namespace warren::detail
