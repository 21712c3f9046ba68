#pragma once

#include <gtest/gtest.h>
#include <rapidcheck.h>

namespace warren::test {

/// Checks a RapidCheck property with a fixed seed.
template <class Property>
void expect_property(Property property, int cases = 300) {
  rc::detail::TestParams params;
  params.seed = 1;
  params.maxSuccess = cases;
  const rc::detail::TestResult result =
      rc::detail::checkTestable(property, rc::detail::TestMetadata{}, params);
  std::ostringstream report;
  rc::detail::printResultMessage(result, report);
  EXPECT_TRUE(result.is<rc::detail::SuccessResult>()) << report.str();
}

}  // namespace warren::test
