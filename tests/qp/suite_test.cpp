#include <sstream>
#include <string>

#include "../../benchmarks/qp/judge.hpp"
#include "../../benchmarks/qp/qp_file.hpp"
#include "kmpc/qp/active_set.hpp"
#include "support/catch.hpp"
#include "support/public_data.hpp"

namespace kmpc::qp_suite_test {

using namespace qp_suite;
using testing::mentions;

QPFile parse(const std::string& text) {
  std::istringstream in(text);
  return read_qp(in);
}

const std::string vectors = "2 1\n5\n-2 -2\n0 -inf\ninf inf\n-inf\n+2\n";
const std::string hessian = "2\n0 0 1\n1 1 1\n";
const std::string rows = "2\n0 0 1\n0 1 1\n";

TEST_CASE("A qp file is read and its result judged") {
  const QPFile file = parse(vectors + hessian + rows);
  QPResult result = solve_qp(file.problem);
  CHECK(judge(file, result, 2).solved);
  CHECK(judge(file, result, 2.001).false_verdict);
  result.x = Vector{{-1, 2}};
  CHECK(judge(file, result, 5.5).false_verdict);
  result.status = QPStatus::infeasible;
  CHECK(judge(file, result, 2).false_verdict);
  result.status = QPStatus::time_limit;
  CHECK_FALSE(judge(file, result, 2).false_verdict);
}

TEST_CASE("A malformed qp file gets a clear error") {
  CHECK_THROWS_WITH(parse(""), mentions("ends before n"));
  CHECK_THROWS_WITH(parse("-1 0"), mentions("n is -1"));
  CHECK_THROWS_WITH(parse("2 0.5"), mentions("m is 0.5"));
  CHECK_THROWS_WITH(parse("999999999 0 0 1"), mentions("ends before q[1]"));
  CHECK_THROWS_WITH(parse("2 0 0 1 2x"), mentions("q[1] is '2x'"));
  CHECK_THROWS_WITH(parse("1 0 0 inf"), mentions("q[0] is inf"));
  CHECK_THROWS_WITH(parse("1 0 0 1 nan"), mentions("lb[0] is 'nan'"));
  CHECK_THROWS_WITH(parse(vectors + "1\n2 0 1\n"), mentions("a row index of P is 2"));
  CHECK_THROWS_WITH(parse(vectors + "2\n0 0 1\n0 0 1\n"), mentions("P(0, 0) is given twice"));
  CHECK_THROWS_WITH(parse(vectors + hessian + "1\n0 0"), mentions("ends before an entry of A"));
  CHECK_THROWS_WITH(parse(vectors + hessian + rows + "7"), mentions("'7' follows"));
}

TEST_CASE("The quick public QPs are solved as given and restated", "[data][slow]") {
  for (const char* set : {"qp/mpc", "qp/maros_meszaros"}) {
    const auto folder = testing::public_data(set);
    if (!folder) {
      continue;
    }
    for (const Reference& reference : read_references(*folder)) {
      if (reference.variables > 260) {
        continue;
      }
      const QPFile file = read_qp(*folder / (reference.name + ".qp"));
      for (const QPFile& stated :
           {file, restate(file, {.shuffle = true, .rescale = 3, .repeat_rows = true})}) {
        const QPResult result = solve_qp(stated.problem);
        const Judgement judgement = judge(stated, result, reference.optimum);
        CAPTURE(reference.name, to_string(result.status), judgement.error, judgement.violation);
        CHECK(judgement.solved);
      }
    }
  }
}

}  // namespace kmpc::qp_suite_test
