#include "sim/pubsub_attackers.hpp"

#include <warren/pubsub.hpp>
#include <warren/topics.hpp>

namespace warren::bench {

using namespace std::chrono_literals;
using detail::FrameStream;
using detail::Task;
namespace gossip = detail::gossip;

wire::GossipFrame gossip_frame(const gossip::Topic& topic, const detail::KeyPair& keys,
                               std::uint64_t sequence, std::chrono::seconds time,
                               std::string data) {
  gossip::SignedMessage message{{{}, sequence}, time, std::move(data)};
  message.sign(keys, topic);
  wire::GossipFrame frame;
  message.write(*frame.mutable_message());
  return frame;
}

Task<FrameStream> dial_subscriber(Node& from, gossip::Topic topic, NodeId subscriber) {
  wire::GossipHello hello;
  hello.set_instance(detail::NodeAccess::host(from)->self.instance);
  hello.set_urgent(true);
  Stream stream = co_await from.connect(subscriber, topic.service);
  FrameStream frames(std::move(stream), gossip::max_frame);
  co_await frames.write_frame(hello);
  co_await frames.read_frame(hello);
  if (hello.refused()) throw std::system_error(Error::refused);
  co_return frames;
}

Droppers::Droppers(detail::TaskContext& context, gossip::Topic topic, bool advertise,
                   std::vector<NodeId> victims)
    : topic_(std::move(topic)),
      advertise_(advertise),
      victims_(std::move(victims)),
      tasks_(context) {}

void Droppers::add(Node& node) {
  members_.push_back(node.id());
  tasks_.spawn(stay_listed(node));
  tasks_.spawn(accept_all(node));
  for (std::size_t i = 0; i < dials_each; ++i) tasks_.spawn(keep_dialling(node));
}

Task<> Droppers::stay_listed(Node& node) {
  const topics::Announcement listed = co_await topics::announce(node, topic_.service);
  co_await detail::sleep(tasks_.context().runtime, 24h);
}

Task<> Droppers::accept_all(Node& node) {
  const std::uint64_t instance = detail::NodeAccess::host(node)->self.instance;
  for (Listener listener = node.listen(topic_.service);;) {
    Stream stream = co_await listener.accept();
    tasks_.spawn(answer(instance, std::move(stream)));
  }
}

Task<> Droppers::answer(std::uint64_t instance, Stream stream) {
  FrameStream frames(std::move(stream), gossip::max_frame);
  wire::GossipHello hello;
  co_await frames.read_frame(hello);
  hello.set_instance(instance);
  for (std::size_t i = 0; i < gossip::PeerView::max_referrals; ++i) {
    const NodeId& member = members_[tasks_.context().runtime.random().below(members_.size())];
    hello.add_referrals(detail::field_of(member.bytes()));
  }
  co_await frames.write_frame(hello);
  co_await serve(std::move(frames));
}

Task<> Droppers::keep_dialling(Node& node) {
  detail::Runtime& runtime = tasks_.context().runtime;
  // The experiment may destroy the node.
  const std::weak_ptr<detail::ServiceHost> host = detail::NodeAccess::host(node);
  while (!host.expired() && !host.lock()->closing()) {
    try {
      const NodeId victim = victims_[runtime.random().below(victims_.size())];
      FrameStream frames = co_await dial_subscriber(node, topic_, victim);
      co_await serve(std::move(frames));
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): it tries another
    }
    co_await detail::sleep(runtime, 3s);
  }
}

Task<> Droppers::serve(FrameStream stream) {
  const auto frames = std::make_shared<FrameStream>(std::move(stream));
  const auto link = std::make_shared<Link>(tasks_.context().runtime);
  links_.push_back(link);
  detail::TaskGroup writer(tasks_.context());
  writer.spawn(write_all(frames, link));
  for (wire::GossipFrame frame;;) {
    co_await frames->read_frame(frame);
    if (const auto message = gossip::SignedMessage::parse(frame.message(), topic_))
      hear_of(message->id);
    for (const wire::GossipId& have : frame.have()) hear_of(gossip::MessageId::parse(have).value());
  }
}

Task<> Droppers::write_all(std::shared_ptr<FrameStream> frames, std::shared_ptr<Link> link) {
  for (;;) {
    while (link->waiting.have().empty()) co_await link->output.wait();
    const wire::GossipFrame frame = std::exchange(link->waiting, {});
    co_await frames->write_frame(frame);
  }
}

void Droppers::hear_of(const gossip::MessageId& id) {
  if (!advertise_ || !heard_.insert(id).second) return;
  std::erase_if(links_, std::mem_fn(&std::weak_ptr<Link>::expired));
  for (const std::weak_ptr<Link>& weak : links_) {
    const std::shared_ptr<Link> link = weak.lock();
    if (link->waiting.have_size() == gossip::Outbox::max_listed) continue;
    wire::GossipId& have = *link->waiting.add_have();
    id.write(have);
    have.set_size(pubsub::max_size);
    link->output.notify();
  }
}

Task<std::size_t> flood_topic(Node& flooder, gossip::Topic topic, Flood flood) {
  const std::shared_ptr<detail::ServiceHost> host = detail::NodeAccess::host(flooder);
  detail::Runtime& runtime = *host->runtime;
  std::vector<FrameStream> streams;
  for (const NodeId& victim : flood.victims) {
    FrameStream frames = co_await dial_subscriber(flooder, topic, victim);
    streams.push_back(std::move(frames));
  }
  std::size_t sent = 0;
  for (const detail::Time end = runtime.now() + flood.span; runtime.now() < end;) {
    for (FrameStream& frames : streams) {
      const detail::KeyPair keys =
          flood.minted
              ? detail::KeyPair(find_seed(topic.network, runtime.random().array<detail::Key>(), 1))
              : host->self.keys;
      const wire::GossipFrame frame = gossip_frame(topic, keys, ++sent, runtime.wall_clock(), {});
      co_await frames.write_frame(frame);
    }
    co_await detail::sleep(runtime, detail::Duration(1s) / flood.per_second);
  }
  co_return sent;
}

}  // namespace warren::bench
