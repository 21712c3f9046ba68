#pragma once

#include <warren/node.hpp>

/// Lets nodes find each other by a name of up to 255 bytes. Anyone who knows the name can announce
/// and list. These throw as `Node::join` does, or `Error::peer_unreachable` if no router answers,
/// or `message_size`. A cancelled `announce` may leave a listing, which expires.
namespace warren::topics {

/// Keeps its node listed. After it is destroyed, the listing expires within 10 minutes.
class Announcement {
 public:
  Announcement() = default;

 private:
  friend struct detail::NodeAccess;
  std::shared_ptr<void> renewal_;
};

/// Returns once the node is listed, and can be reached.
asio::awaitable<Announcement> announce(Node& node, std::string_view topic);

/// All other members, or of a larger topic a random sample of `most`. Some may have left.
asio::awaitable<std::vector<NodeId>> members(Node& node, std::string_view topic,
                                             std::size_t most = 50);

}  // namespace warren::topics
