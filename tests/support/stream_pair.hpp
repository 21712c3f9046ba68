#pragma once

#include "support/testbed.hpp"

namespace warren::test {

/// Both ends of a stream from Alice to Bob.
class StreamPair : public testing::Test {
 protected:
  StreamPair() { std::tie(near, far) = bed.pair(alice, bob); }

  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
  Stream near;
  Stream far;
};

}  // namespace warren::test
