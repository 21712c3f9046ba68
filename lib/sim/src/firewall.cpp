#include "lib/sim/src/firewall.hpp"

#include <map>

#include "lib/src/core/node_access.hpp"
#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {
namespace {

class FirewalledUdp final : public UdpSocket {
 public:
  FirewalledUdp(Runtime& runtime, const Endpoint& local, Receiver receiver)
      : runtime_(runtime),
        socket_(runtime.open_udp(
            local, [this, receiver = std::move(receiver)](std::span<const PacketBatch> batches) {
              std::vector<PacketBatch> passed;
              for (const PacketBatch& batch : batches) {
                const auto flow = flows_.find(batch.remote);
                if (flow != flows_.end() && flow->second > runtime_.now()) passed.push_back(batch);
              }
              receiver(passed);
            })) {}

  Endpoint local() const override { return socket_->local(); }

  std::error_code send(const PacketBatch& batch) override {
    flows_[batch.remote] = runtime_.now() + 30s;
    return socket_->send(batch);
  }

 private:
  Runtime& runtime_;
  std::map<Endpoint, Time> flows_;
  std::unique_ptr<UdpSocket> socket_;
};

class FirewalledRuntime final : public Runtime {
 public:
  explicit FirewalledRuntime(const asio::any_io_executor& executor)
      : real_(make_system_runtime(executor)) {}

  std::unique_ptr<UdpSocket> open_udp(const Endpoint& local,
                                      UdpSocket::Receiver receiver) override {
    return std::make_unique<FirewalledUdp>(*real_, local, std::move(receiver));
  }
  std::unique_ptr<Resource> listen_tcp(const Endpoint& /*local*/, Acceptor /*acceptor*/) override {
    return nullptr;
  }
  std::unique_ptr<Resource> join_group(const Endpoint& /*group*/,
                                       UdpSocket::Receiver /*receiver*/) override {
    return nullptr;
  }
  std::optional<Address> gateway() override { return std::nullopt; }

  const std::shared_ptr<Serializer>& serializer() override { return real_->serializer(); }
  asio::any_io_executor executor() override { return real_->executor(); }
  Time now() override { return real_->now(); }
  std::chrono::milliseconds wall_time() override { return real_->wall_time(); }
  TimerQueue& timers() override { return real_->timers(); }
  void rest() override { real_->rest(); }
  Random& random() override { return real_->random(); }
  std::unique_ptr<TcpConnection> connect_tcp(const Address& local,
                                             const Endpoint& remote) override {
    return real_->connect_tcp(local, remote);
  }
  std::vector<Address> local_addresses() override { return real_->local_addresses(); }
  std::unique_ptr<Resource> watch_network(std::function<void()> on_change) override {
    return real_->watch_network(std::move(on_change));
  }
  Task<std::vector<Address>> resolve(std::string name) override {
    return real_->resolve(std::move(name));
  }
  Task<> offload(std::function<void()> work) override { return real_->offload(std::move(work)); }

 private:
  std::shared_ptr<Runtime> real_;
};

}  // namespace

Node make_firewalled_node(const asio::any_io_executor& executor, const NodeOptions& options) {
  return NodeAccess::make_node(std::make_shared<FirewalledRuntime>(executor), options);
}

}  // namespace warren::detail
