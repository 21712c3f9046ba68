// The tests behind `Node::diagnose`.
#pragma once

#include "lib/src/core/service_host.hpp"

namespace warren::detail {

Task<Diagnosis> diagnose(ServiceHost& host);

}  // namespace warren::detail
