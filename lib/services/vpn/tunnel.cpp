#include "lib/services/vpn/tunnel.hpp"

#include <algorithm>

#include <asio/error.hpp>
#include <asio/post.hpp>

#include "transport/src/quic/session.hpp"

namespace warren::detail {
namespace {

// A zero, the tag, and these flags.
constexpr std::size_t tunnel_header_size = 6;
constexpr std::uint8_t unsummed_flag = 1;
constexpr std::uint8_t ethernet_flag = 2;
// Past this a slow path drops packets, so that the flows inside back off and do not queue.
constexpr Duration longest_queue_delay = 50ms;
constexpr Duration mac_life = 5min;
constexpr std::size_t ethernet_header_size = 14;
constexpr std::uint8_t udp_protocol = 17;

MacAddress mac_at(ByteView frame, std::size_t offset) {
  return ByteReader(frame.subspan(offset)).array<MacAddress>();
}

[[noreturn]] void reject_tunnel_address(asio::error::basic_errors code, const std::string& reason) {
  throw std::system_error(make_error_code(code), reason);
}

}  // namespace

Task<std::shared_ptr<Tunnel>> Tunnel::open(Node& node, TunnelOptions options,
                                           std::unique_ptr<NetDevice> device) {
  const auto host = NodeAccess::host(node);
  return ServiceHost::run_owned(host, start(host, std::move(options), std::move(device)));
}

Task<std::shared_ptr<Tunnel>> Tunnel::start(std::shared_ptr<ServiceHost> host,
                                            TunnelOptions options,
                                            std::unique_ptr<NetDevice> device) {
  const auto v4 = std::ranges::count_if(options.addresses,
                                        [](const Prefix& one) { return one.address.is_v4(); });
  if (v4 > 1 || std::ssize(options.addresses) - v4 > 1)
    reject_tunnel_address(asio::error::invalid_argument,
                          "a tunnel takes one address of each family");
  const std::shared_ptr<CommunitySession> session =
      co_await CommunitySession::make(host, options.name, options.secret, options.community);
  const auto tunnel = std::make_shared<Tunnel>(session, options.addresses, std::move(device));
  // The node's own packets to that network would go into the tunnel.
  for (const Prefix& network : tunnel->addresses()) {
    if (network.address.scope() <= Scope::loopback)
      reject_tunnel_address(asio::error::invalid_argument,
                            "no host can have " + network.to_string());
    for (const Address& used : host->runtime->local_addresses()) {
      if (!network.contains(used)) continue;
      reject_tunnel_address(asio::error::address_in_use, network.to_string() + " overlaps " +
                                                             used.to_string() + " of this machine");
    }
  }
  co_await session->start();
  if (const auto& holder = tunnel->addressing_.displaced_by())
    reject_tunnel_address(asio::error::address_in_use, holder->to_string() + " has that address");
  tunnel->bring_up();
  co_return tunnel;
}

Tunnel::Tunnel(std::shared_ptr<CommunitySession> session, const std::vector<Prefix>& chosen,
               std::unique_ptr<NetDevice> device)
    : session_(std::move(session)),
      host_(*session_->host),
      mux_(host_.network().rpc().mux()),
      device_(std::move(device)),
      device_name_(device_->name()),
      tap_(device_->tap()),
      tag_(load<std::uint32_t>(derive("warren tunnel tag", {session_->keys.secret}).data())),
      addressing_(session_->keys.secret, host_.self.id, chosen, device_->has_ipv6(), tap_),
      coalescer_(*device_),
      changed_(*host_.runtime) {
  session_->mesh.set_profile(addressing_.profile());
  session_->mesh.on_change = std::bind_front(&Tunnel::on_change, this);
  session_->on_close = [this] {
    host_.services().taps.erase(tag_);
    mux_.excluded_prefixes.erase(tag_);
    life_.reset();
    device_.reset();
    changed_.notify();
  };
}

std::vector<Tunnel::Member> Tunnel::members() const {
  std::vector<Member> members;
  for (const auto& [id, peer] : session_->mesh.peers()) {
    members.push_back({id, addressing_.claims_of(id), peer->frames.stream().path(),
                       addressing_.trouble_with(id)});
  }
  return members;
}

void Tunnel::bring_up() {
  own_ = addressing_.own();
  mux_.excluded_prefixes[tag_] = own_;
  auto mac = mac_at(derive("warren tunnel mac", {session_->keys.secret, host_.self.id.bytes()}), 0);
  // One host's, and locally administered.
  mac[0] = static_cast<std::uint8_t>((mac[0] & 0xfc) | 2);
  device_->on_deleted = [this] {
    device_deleted_ = true;
    changed_.notify();
  };
  device_->start(mtu, mac, std::bind_front(&Tunnel::from_device, this));
  for (const Prefix& address : own_) device_->set_address(address);
  host_.services().taps[tag_] = std::bind_front(&Tunnel::from_member, this);
  addressing_.settle();
  session_->mesh.set_profile(addressing_.profile());
}

void Tunnel::on_change(Mesh::Change change, const Mesh::Peer& peer) {
  changed_.notify();
  if (change == Mesh::Change::left) {
    addressing_.forget(peer.id);
    std::erase_if(ports_, [&](const auto& entry) { return entry.second.member == peer.id; });
    ports_per_member_.erase(peer.id);
  } else if (addressing_.note(peer.id, peer.profile)) {
    session_->mesh.set_profile(addressing_.profile());
    if (own_.empty()) return;
    own_ = addressing_.own();
    device_->set_address(own_.front());
  }
}

void Tunnel::from_device(const Offload& offload, ByteSpan packet) {
  const std::optional<PacketLayout> layout = PacketLayout::of(packet, tap_);
  if (tap_ ? packet.size() < ethernet_header_size : !layout) return;
  // A route that somebody added has sent the node's own packet here, and it would come again.
  if (layout && is_own_traffic(*layout, packet)) return;
  const NodeId* owner = nullptr;
  if (!tap_) {
    const bool to_all = for_all(layout->destination);
    owner = to_all ? nullptr : addressing_.owner(layout->destination);
    if (owner == nullptr && !to_all) return;
  } else if (const auto port = ports_.find(mac_at(packet, 0));
             port != ports_.end() && host_.runtime->now() - port->second.last_seen < mac_life) {
    owner = &port->second.member;
  }
  sessions_.clear();
  const Mesh::Peers& peers = session_->mesh.peers();
  if (owner != nullptr) {
    add_session(*peers.at(*owner));
  } else {
    for (const auto& [id, peer] : peers) add_session(*peer);
  }
  split_offloaded(offload, packet, tap_, [this](ByteView head, ByteView rest, bool unsummed) {
    std::array<std::uint8_t, tunnel_header_size> lead{};
    store(lead.data() + 1, tag_);
    lead.back() = (unsummed ? unsummed_flag : 0) | (tap_ ? ethernet_flag : 0);
    // Somebody has raised the device's MTU.
    if (lead.size() + head.size() + rest.size() > Session::max_datagram) return;
    for (Session* session : sessions_) session->send_datagram({lead, head, rest});
  });
}

bool Tunnel::is_own_traffic(const PacketLayout& layout, ByteView packet) const {
  if (layout.transport + 4 > packet.size() || addressing_.on_link(layout.destination) ||
      for_all(layout.destination)) {
    return false;
  }
  const auto port_at = [ports = packet.subspan(layout.transport)](std::size_t offset) {
    return static_cast<std::uint16_t>(ports[offset] << 8 | ports[offset + 1]);
  };
  if (layout.is_tcp()) return mux_.uses_tcp_flow(port_at(0), {layout.destination, port_at(2)});
  return layout.protocol == udp_protocol && mux_.uses_udp_port(port_at(0));
}

void Tunnel::add_session(const Mesh::Peer& to) {
  Session* session = host_.find_session(to.id, to.instance);
  if (session && session->datagram_delay() <= longest_queue_delay) {
    sessions_.push_back(session);
  } else {
    host_.runtime->monitor.drop(Drop::queue_full);
  }
}

void Tunnel::from_member(const NodeId& member, ByteView datagram) {
  if (datagram.size() <= ethernet_header_size || ((datagram[0] & ethernet_flag) != 0) != tap_)
    return;
  const ByteView packet = datagram.subspan(1);
  const std::optional<PacketLayout> layout = PacketLayout::of(packet, tap_);
  if (tap_) {
    if (!session_->mesh.peers().contains(member)) return;
    learn(mac_at(packet, 6), member);
  } else {
    const NodeId* owner = layout ? addressing_.owner(layout->source) : nullptr;
    // This machine is no gateway for the others, even if it forwards.
    if (owner == nullptr || *owner != member ||
        (std::ranges::count(own_, layout->destination, &Prefix::address) == 0 &&
         !for_all(layout->destination))) {
      host_.runtime->monitor.drop(Drop::not_allowed);
      return;
    }
  }
  if ((datagram[0] & unsummed_flag) == 0) {
    coalescer_.flush();
    device_->write({}, packet);
    return;
  }
  if (!layout || !layout->is_tcp()) return;
  coalescer_.add(packet, *layout);
  if (std::exchange(flush_posted_, true)) return;
  // After the rest of this batch.
  asio::post(host_.runtime->executor(), [this, alive = std::weak_ptr(life_)] {
    if (alive.expired()) return;
    flush_posted_ = false;
    coalescer_.flush();
  });
}

/// Multicast, or IPv4's broadcast.
bool Tunnel::for_all(const Address& destination) const {
  if (!destination.is_v4()) return destination.bytes[0] == 0xff;
  const std::uint32_t address = destination.to_v4();
  const std::uint32_t host_bits = ~(UINT32_MAX << (128 - own_.front().bits));
  return address >= 0xe0000000 ||
         (host_bits > 1 && address == (own_.front().address.to_v4() | host_bits));
}

void Tunnel::learn(const MacAddress& source, const NodeId& member) {
  if ((source[0] & 1) != 0) return;
  const Time now = host_.runtime->now();
  if (const auto known = ports_.find(source); known != ports_.end()) {
    known->second.last_seen = now;
    if (known->second.member == member) return;
    --ports_per_member_[known->second.member];
    ports_.erase(known);
  }
  std::size_t& count = ports_per_member_[member];
  if (count >= max_macs_per_member && now >= next_port_sweep_) {
    next_port_sweep_ = now + 1s;
    count -= std::erase_if(ports_, [&](const auto& entry) {
      return entry.second.member == member && now - entry.second.last_seen >= mac_life;
    });
  }
  // Frames for an address that is not learnt go to all.
  if (count >= max_macs_per_member) return;
  ++count;
  ports_[source] = {member, now};
}

}  // namespace warren::detail
