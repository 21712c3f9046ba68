// `warren vpn`.
#include "cli/platform/service_manager.hpp"
#include "crypto/src/text.hpp"
#include "fingerprint.hpp"
#include "lib/services/vpn/tunnel.hpp"
#include "spelling.hpp"
#include "text_file.hpp"
#include "vpn_status.hpp"

namespace warren::cli {
namespace {

using detail::Tunnel;

template <class Items>
Json texts_of(const Items& items) {
  Json texts = Json::array();
  for (const auto& item : items) texts.push_back(item.to_string());
  return texts;
}

Json describe(const Tunnel::Member& member) {
  Json object = {{"peer", member.id.to_string()}, {"addresses", texts_of(member.addresses)}};
  if (!member.trouble.empty()) object["warning"] = member.trouble;
  return object;
}

Json describe(const Tunnel& tunnel) {
  Json status = {{"device", tunnel.device_name()},
                 {"addresses", texts_of(tunnel.addresses())},
                 {"fingerprint", fingerprint_of(tunnel.keys())},
                 {"coordinators", Json::array()},
                 {"members", Json::array()}};
  for (const detail::Contact& one : tunnel.coordinators())
    status["coordinators"].push_back(one.id.to_string());
  for (const Tunnel::Member& member : tunnel.members()) {
    Json& object = status["members"].emplace_back(describe(member));
    object["path"] = path_name(member.path);
    object["rtt_ms"] = std::chrono::duration<double, std::milli>(member.path.rtt).count();
    object["path_address"] = member.path.address;
  }
  return status;
}

void print_ready(Output& output, const Node& node, const Tunnel& tunnel) {
  const std::string address = tunnel.addresses().front().address.to_string();
  output.result(address, {{"event", "ready"},
                          {"id", node.id().to_string()},
                          {"device", tunnel.device_name()},
                          {"address", address},
                          {"addresses", texts_of(tunnel.addresses())}});
}

void print_changes(Output& output, const Tunnel& tunnel, std::map<NodeId, Json>& told) {
  std::map<NodeId, Json> before = std::exchange(told, {});
  for (const Tunnel::Member& member : tunnel.members()) {
    const Json& now = told[member.id] = describe(member);
    const auto old = before.extract(member.id);
    if (old && old.mapped() == now) continue;
    const std::string where =
        member.addresses.empty() ? "" : " at " + member.addresses.front().to_string();
    output.note(member.id.to_string() + " is here" + where +
                (member.trouble.empty() ? "" : ", but " + member.trouble));
    Json event = {{"event", old ? "changed" : "joined"}};
    event.update(now);
    output.result("", event);
  }
  for (const auto& [id, member] : before) {
    output.note(id.to_string() + " has left");
    output.result("", {{"event", "left"}, {"peer", id.to_string()}});
  }
}

asio::awaitable<std::shared_ptr<Tunnel>> open_tunnel(Invocation& invocation, Node& node) {
  const Arguments& arguments = invocation.arguments;
  detail::TunnelOptions options{arguments.name, read_secret_file(arguments.file)};
  warn_of_spelling("the community's name", arguments.name);
  options.community.allowed.assign(invocation.allowed.begin(), invocation.allowed.end());
  for (const std::string& text : arguments.addresses)
    options.addresses.push_back(detail::Prefix::parse(text));
  try {
    auto device = detail::open_tun_device(node.get_executor(), arguments.device, arguments.tap);
    co_return co_await Tunnel::open(node, options, std::move(device));
  } catch (const std::system_error& error) {
    const std::string cause = detail::cause_of(error);
    if (error.code() == std::errc::operation_not_permitted)
      throw Failure(cause + "; run it with sudo, or `setcap cap_net_admin+ep` on this program");
    if (error.code() == asio::error::address_in_use)
      throw Failure(cause + "; choose another with --address CIDR");
    throw;
  }
}

}  // namespace

void check_vpn_available() {}

asio::awaitable<void> run_vpn(Invocation& invocation, Node& node) {
  StatusSocket socket(node.get_executor(), node.id(), invocation.arguments.name);
  const std::shared_ptr<Tunnel> tunnel = co_await open_tunnel(invocation, node);
  detail::TaskGroup tasks(detail::NodeAccess::host(node)->tasks);
  tasks.spawn(socket.serve([tunnel] { return describe(*tunnel); }));
  if (tunnel->members().empty()) {
    invocation.output.note(
        "No other member is here yet. If one should be, compare the name, the secret and "
        "--bootstrap. Its --status must show the fingerprint " +
        fingerprint_of(tunnel->keys()) + ".");
  }
  notify_ready();
  std::map<NodeId, Json> told;
  for (std::vector<detail::Prefix> addresses;;) {
    if (std::exchange(addresses, tunnel->addresses()) != tunnel->addresses())
      print_ready(invocation.output, node, *tunnel);
    print_changes(invocation.output, *tunnel, told);
    co_await tunnel->changed().wait();
    if (tunnel->device_deleted())
      throw Failure("the device " + tunnel->device_name() + " was deleted");
  }
}

}  // namespace warren::cli
