// Seals and opens mail.
#pragma once

#include <warren/mail.hpp>

#include "dht/src/storage/item.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// A stream of this service carries one mail item, and is then closed by the mailbox.
inline constexpr std::string_view mail_service = "warren/mail/1";

/// The outer signature lets holders count a sender's share. The inner one, which only the recipient
/// sees, keeps anyone from passing another's sealed text off as their own.
std::optional<Item> seal_mail(const Self& self, Runtime& runtime, const PublicKey& recipient,
                              std::string_view text);
std::optional<mail::Message> open_mail(const Self& self, const Item& item);

}  // namespace warren::detail
