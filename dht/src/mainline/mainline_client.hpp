// Sends queries to Mainline nodes from the node's own sockets, and matches their replies.
#pragma once

#include <deque>
#include <map>

#include "dht/src/mainline/mainline_table.hpp"
#include "transport/src/mux/packet_mux.hpp"
#include "transport/src/runtime/task_group.hpp"

namespace warren::detail {

/// It answers no query, and stores nothing for others.
class MainlineClient {
 public:
  /// Gets null if there is no reply. It is never called from inside `query`.
  using Callback = std::function<void(const KrpcReply*)>;

  static constexpr std::size_t max_entry_points = 32;
  static constexpr std::size_t max_pending = 256;
  /// To one node in any `rate_window`. libtorrent bans an address that sends it 50, and two
  /// processes may share an address.
  static constexpr std::size_t max_rate = 24;
  static constexpr Duration rate_window = 10s;

  /// With no `entry_points` it uses the built-in ones. Sends nothing yet.
  MainlineClient(TaskContext& context, PacketMux& mux, std::vector<HostAndPort> entry_points);

  TaskContext& context() const { return tasks_.context(); }
  Runtime& runtime() const { return mux_.runtime(); }
  MainlineTable& table() { return table_; }

  /// Dropping the result forgets the query. One that is past a limit gets no reply, at once.
  std::shared_ptr<void> query(const Route& to, std::string_view method, BencodeDictionary arguments,
                              Callback callback, int attempts = 1);
  /// How many more packets that node may be sent now.
  std::size_t allowance(const Endpoint& node);
  /// How long a reply takes from nearly any node that is alive.
  Duration usual_wait() const;

  /// Asks remembered nodes, and then the entry points, for nodes to begin with.
  void bootstrap();
  bool bootstrapping() const { return tasks_.size() > 0; }
  /// Why no node answers.
  std::string trouble() const;

  void close();
  bool closed() const { return closed_; }

 private:
  struct Pending {
    Route to;
    std::string packet;
    Callback callback;
    int attempts_left = 0;
    Duration interval{};
    Time sent = never;
    /// A query of the same moment had its reply, so silence is this node's and not the link's.
    bool link_worked = false;
    std::optional<Timer> timer;
  };

  void attempt(std::uint32_t transaction);
  bool receive(const Route& from, ByteView packet);
  void note_link_worked(Time sent);
  const NodeId& own_id();
  Task<> run_bootstrap();
  Task<> ask_entry_point(HostAndPort entry_point);
  Task<> ask_for_nodes(Endpoint node, bool entry_point);

  PacketMux& mux_;
  std::vector<HostAndPort> entry_points_;
  MainlineTable table_;
  NodeId id_;
  Address id_address_;
  std::map<std::uint32_t, Pending> pending_;
  /// The packets of the last `rate_window`, in all and by node.
  std::deque<std::pair<Time, Endpoint>> sent_;
  std::map<Endpoint, std::size_t> sent_to_;
  Duration mean_rtt_{};
  bool entry_point_resolved_ = false;
  bool closed_ = false;
  TaskGroup tasks_;
};

}  // namespace warren::detail
