#include <string>

#include <warren/error.hpp>

namespace warren {
namespace {

class Category final : public std::error_category {
 public:
  const char* name() const noexcept override { return "warren"; }

  std::string message(int value) const override {
    switch (static_cast<Error>(value)) {
      case Error::peer_not_found:
        return "peer not found";
      case Error::peer_unreachable:
        return "no path to the peer works";
      case Error::no_direct_path:
        return "no direct path";
      case Error::authentication_failed:
        return "authentication failed";
      case Error::service_not_found:
        return "the peer does not offer this service";
      case Error::limit_reached:
        return "a limit was reached";
      case Error::bootstrap_failed:
        return "cannot join the network";
      case Error::invalid_id:
        return "invalid node ID";
      case Error::invalid_address:
        return "invalid address";
      case Error::too_little_work:
        return "too little proof of work";
      case Error::state_damaged:
        return "stored state is unreadable";
      case Error::protocol_violation:
        return "the peer broke the protocol";
      case Error::refused:
        return "refused by the peer";
      case Error::transfer_failed:
        return "transfer failed";
      case Error::invalid_code:
        return "invalid code";
      case Error::code_not_found:
        return "code not found";
    }
    return "unknown error";
  }
};

}  // namespace

const std::error_category& error_category() noexcept {
  static const Category category;
  return category;
}

}  // namespace warren
