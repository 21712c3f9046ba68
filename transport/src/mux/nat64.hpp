// Reaches IPv4 from a network that has only IPv6, through that network's NAT64.
#pragma once

#include "transport/src/mux/name_resolver.hpp"
#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// The address under `prefix` that stands for an IPv4 address, as RFC 6052 lays it out.
Address nat64_embed(const Prefix& prefix, const Address& v4);
/// None unless it is under `prefix`.
std::optional<Address> nat64_extract(const Prefix& prefix, const Address& v6);
/// The prefix in the addresses that a DNS64 gives for `ipv4only.arpa`, by RFC 7050.
std::optional<Prefix> nat64_prefix_in(std::span<const Address> answers);

/// Decides whether packets for public IPv4 addresses go as they are, translated, or both ways until
/// one is answered. It asks for the prefix only once IPv4 has failed.
class Nat64 {
 public:
  /// `on_settled` is called when a discovery ends, with a prefix or without.
  Nat64(Runtime& runtime, NameResolver resolver, std::function<void()> on_settled)
      : runtime_(runtime), resolver_(std::move(resolver)), on_settled_(std::move(on_settled)) {}

  /// For when the host's addresses changed. A known prefix serves until it is asked for again.
  void reset(bool has_ipv6);
  /// Asks for the prefix, unless that was done lately.
  void discover();
  /// A prefix may still be found, and soon.
  bool pending() const;
  bool has_prefix() const { return prefix_.has_value(); }

  /// Takes what became of a packet that was sent as IPv4. True if it should be translated too.
  bool native_in_doubt(bool refused);
  /// Answers come translated, and none as IPv4.
  bool is_only_way() const { return prefix_ && heard_translated_ && !heard_native_; }

  /// As it is, if there is no prefix or it is not a public IPv4 address.
  Address translated(const Address& address) const;
  /// The reverse.
  Address original(const Address& address) const;
  /// Takes the source of a packet that has arrived, and returns its original.
  Address heard_from(const Address& source);

 private:
  Runtime& runtime_;
  NameResolver resolver_;
  std::function<void()> on_settled_;
  std::optional<Prefix> prefix_;
  bool possible_ = false;
  bool resolving_ = false;
  std::optional<Time> asked_;
  Time first_native_send_ = never;
  bool heard_native_ = false;
  bool heard_translated_ = false;
};

}  // namespace warren::detail
