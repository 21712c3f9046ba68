// The parts that the bootstrap word `public` adds to a node.
#pragma once

#include "nat/src/join/router_directory.hpp"
#include "nat/src/signaling/mainline_caller.hpp"

namespace warren::detail {

struct PublicBootstrap {
  PublicBootstrap(TaskContext& context, Rpc& rpc, KeyProbe& key_probe, Homes& homes,
                  SignalTransport& transport, std::vector<HostAndPort> entry_points)
      : client(context, rpc.mux(), std::move(entry_points)),
        directory(client, rpc, key_probe),
        mailbox(client, rpc, homes, transport),
        caller(client, rpc) {}

  void close() {
    client.close();
    directory.close();
    mailbox.close();
    caller.close();
  }

  MainlineClient client;
  RouterDirectory directory;
  MainlineMailbox mailbox;
  MainlineCaller caller;
};

}  // namespace warren::detail
