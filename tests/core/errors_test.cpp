#include "kmpc/core/errors.hpp"

#include <string>

#include "kmpc/core/checks.hpp"
#include "support/catch.hpp"

namespace kmpc::errors_test {

template <class Work>
InvalidArgument caught(const Work& work) {
  try {
    work();
  } catch (const InvalidArgument& error) {
    return error;
  }
  return InvalidArgument("nothing was thrown");
}

TEST_CASE("an error carries the fields that it names") {
  CHECK(caught([] { detail::require_positive("period", -1); }).field() == "period");
  CHECK(caught([] { detail::fail("no field is at fault"); }).field().empty());

  const InvalidArgument error = caught([] {
    detail::fail("the rank: ", detail::field("rank"), " is ", 1.5, " > ", detail::field("size"));
  });
  CHECK(std::string(error.what()) == "the rank: rank is 1.5 > size");
  CHECK(error.renaming_fields([](std::string_view name) { return "--" + std::string(name); }) ==
        "the rank: --rank is 1.5 > --size");
}

TEST_CASE("a value that is not finite is found wherever it lies") {
  for (Index at = 0; at < 33; ++at) {
    Matrix values = Matrix::Ones(11, 3);
    values(at) = at % 2 == 0 ? infinity : std::nan("");
    const std::string place = detail::join("m(", at % 11, ", ", at / 11, ")");
    CHECK_THROWS_WITH(detail::require_finite("m", values), testing::mentions(place));
    CHECK_THROWS_WITH(detail::require_finite("m", values.topRows(at % 11 + 1)),
                      testing::mentions(place));
    CHECK_NOTHROW(detail::require_finite("m", values.topRows(at % 11)));
  }
}

}  // namespace kmpc::errors_test
