// The client side of one registration at a home.
#pragma once

#include "dht/src/lookup/overlay.hpp"

namespace warren::detail {

/// This node's registration at one home: made, kept alive, and made again when the route changes.
class Home final : private ChannelSink {
 public:
  enum class State : std::uint8_t { attaching, attached, refused, lost };

  /// What all of a node's homes share.
  struct Shared {
    explicit Shared(Runtime& runtime) : changed(runtime) {}

    std::chrono::seconds interval{};
    /// A home saw the routers near this node change.
    bool neighbourhood_changed = false;
    /// The homes that saw this node's address change, when it had not expected that.
    std::set<NodeId> saw_move;
    AsyncEvent changed;
  };

  Home(Overlay& overlay, Shared& shared, const Contact& contact);
  Home(const Home&) = delete;
  Home& operator=(const Home&) = delete;
  /// Detaches.
  ~Home();

  const Contact& contact() const { return contact_; }
  /// This node's address as the home sees it.
  const Endpoint& observed() const { return observed_; }
  /// A keepalive or a new attach is waiting for its answer.
  bool unsure() const { return unsure_; }
  State state() const { return state_; }
  /// Keepalives now, or with `anew` attaches again.
  void poke(bool anew);

  /// One of those closest to the ID, whose view of the neighbourhood matters.
  bool close = false;
  /// A caller was let down here. It stays a home, since the caller may lie, but does not count.
  bool doubted = false;

 private:
  Task<> run();
  Task<bool> attach();
  Task<bool> keepalive();
  Task<> give_up();
  void on_packet(Channel channel, const Route& from, ByteSpan packet) override;
  void set_state(State state);

  Overlay& overlay_;
  Shared& shared_;
  Contact contact_;
  State state_ = State::attaching;
  Route route_;
  Endpoint observed_;
  Channel own_channel_ = 0;
  Channel home_channel_ = 0;
  Key keepalive_key_{};
  Duration retry_interval_{};
  std::uint32_t keepalives_sent_ = 0;
  std::uint32_t keepalives_answered_ = 0;
  std::uint16_t neighbourhood_ = 0;
  Time attached_at_{};
  /// The home has said that it closes.
  bool home_closed_ = false;
  bool unsure_ = false;
  bool poked_ = false;
  bool must_attach_ = false;
  bool move_expected_ = false;
  AsyncEvent wake_;
  TaskGroup task_;
};

}  // namespace warren::detail
