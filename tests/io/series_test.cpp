#include "kmpc/io/series.hpp"

#include <iomanip>
#include <sstream>

#include "io/samples.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"
#include "support/public_data.hpp"

namespace kmpc::series_test {

using Labels = std::vector<std::string>;
using Runs = std::vector<std::vector<double>>;
using testing::mentions;

/// The first state of each episode, over time.
Runs runs_of(const io::Series& series) {
  Runs runs;
  for (const Episode& episode : series.episodes) {
    runs.emplace_back(episode.states.row(0).begin(), episode.states.row(0).end());
  }
  return runs;
}

/// The episodes of a state that counts 1, 2, 3, ... at these times.
Runs runs_at(const Labels& times) {
  std::string text = "time;x\n";
  for (int count = 0; const std::string& time : times) {
    text += time + ';' + std::to_string(++count) + '\n';
  }
  return runs_of(io::parse_series(text));
}

TEST_CASE("Only measurements are states unless columns are named", "[io]") {
  const std::string text =
      ",Year,Week,north,remark,south,unused,Total\n"
      "0,2020,1,3,fine,4,,7\n1,2020,2,5,late,6,,11\n2,2020,4,7,fine,8,,15\n3,2020,5,9,fine,1,,10\n";
  const io::Series series = io::parse_series(text);
  CHECK(series.state_labels == Labels{"north", "south"});
  CHECK(runs_of(series) == Runs{{3, 5}, {7, 9}});
  CHECK(series.gaps == 1);
  CHECK_THAT(testing::joined(series.notes), mentions("\"Total\" is the sum of the others"));

  const io::Series chosen = io::parse_series(
      text, {.state_columns = {"total", "north"}, .input_columns = {"south"}, .ignore_time = true});
  const Snapshots data = to_snapshots(chosen.episodes);
  CHECK(testing::max_difference(data.states, Matrix{{7, 11, 15}, {3, 5, 7}}) == 0);
  CHECK(testing::max_difference(data.inputs, Matrix{{4, 6, 8}}) == 0);
  CHECK(testing::max_difference(data.next, Matrix{{11, 15, 10}, {5, 7, 9}}) == 0);

  CHECK_THROWS_WITH(io::parse_series(text, {.input_columns = {"east"}}),
                    mentions("has no input column \"east\""));
  CHECK_THROWS_WITH(
      io::parse_series(text, {.state_columns = {"north"}, .input_columns = {"north"}}),
      mentions("chosen twice"));
}

TEST_CASE("Gaps are found in every kind of time", "[io]") {
  for (const Labels& times : std::vector<Labels>{
           {"0", "1", "2", "4", "5"},
           {"0,1", "0,21", "0,29", "0,5", "0,6"},
           {"5", "6", "7", "0", "1"},
           {"1", "2", "3", "3", "4"},
           {"2024-02-28", "2024-02-29", "2024-03-01", "2024-03-03", "2024-03-04"},
           {"20240228", "20240229", "20240301", "20240303", "20240304"},
           {"15/12/2014", "22/12/2014", "01/01/2015", "15/01/2015", "22/01/2015"},
           {"12/30/14", "12/31/14", "1/1/15", "1/3/15", "1/4/15"},
           {"Jan 31, 2021", "Feb 28, 2021", "31-Mar-21", "31 May 2021", "30 June 2021"},
           {"2020-11", "2020-12", "2021-01", "2021-03", "2021-04"},
           {"2020-W52", "2020-W53", "2021-W01", "2021-W03", "2021-W04"},
           {"2020Q3", "2020Q4", "2021Q1", "2021Q3", "2021Q4"},
           {"11:00 AM", "12:00 PM", "1:00 PM", "3:00 PM", "16:00:00"},
           {"2024-03-31T00:00+01:00", "2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00",
            "2024-03-31 03:00:00Z", "2024-03-31T04:00Z"},
       }) {
    CAPTURE(times);
    CHECK(runs_at(times) == Runs{{1, 2, 3}, {4, 5}});
  }
  CHECK(runs_at({"3", "2", "1"}) == Runs{{3, 2, 1}});
  CHECK(runs_at({"2024-01-02", "2024-01-03", "2024-01-01"}) == Runs{{3, 1, 2}});
}

TEST_CASE("Day and month are told apart or the dates are refused", "[io]") {
  const Runs unbroken{{1, 2, 3, 4}};
  CHECK(runs_at({"01/11/2020", "01/12/2020", "01/01/2021", "01/02/2021"}) == unbroken);
  CHECK(runs_at({"11/01/2020", "12/01/2020", "01/01/2021", "02/01/2021"}) == unbroken);
  CHECK_THROWS_WITH(runs_at({"10/01/20", "11/01/20", "12/01/20", "01/01/21", "03/01/21"}),
                    mentions("could be day/month or month/day"));
  CHECK_THROWS_WITH(runs_at({"13/01/2020", "01/14/2020"}), mentions("series:3:"));
  CHECK_THROWS_WITH(runs_at({"2023-02-27", "2023-02-28", "2023-02-29"}), mentions("is not a date"));
}

TEST_CASE("Rounded times are no gaps but a lost stretch is", "[io]") {
  std::ostringstream text;
  text << "t,x\n" << std::setprecision(4);
  for (int step = 0; step < 2000; ++step) {
    if (step < 1800 || step >= 1805) {
      text << step / 128.0 << ',' << step << '\n';
    }
  }
  const Runs runs = runs_of(io::parse_series(text.str()));
  REQUIRE(runs.size() == 2);
  CHECK(runs[0].back() == 1799);
  CHECK(runs[1].size() == 195);
}

TEST_CASE("Missing cells are refused or skipped but never read as zero", "[io]") {
  const std::string text = "x,u\n1,0\n2,0\nNA,0\n4,0\n5,\n6,0\n7,\n";
  CHECK_THROWS_WITH(io::parse_series(text),
                    mentions("series:4: the value in column \"x\" is missing"));
  const io::Series series = io::parse_series(text, {.input_columns = {"u"}, .skip_missing = true});
  CHECK(runs_of(series) == Runs{{1, 2}, {4}, {6, 7}});
  CHECK(series.skipped_rows == 2);
  CHECK(to_snapshots(series.episodes).inputs.cols() == 2);
  CHECK_THROWS_WITH(io::parse_series("x\n1\n"), mentions("no two complete rows"));
}

TEST_CASE("Several rows for each time need an episode column", "[io]") {
  const std::string text = "day,ward,x\n1,a,1\n1,b,5\n2,a,2\n2,b,6\n";
  CHECK_THROWS_WITH(io::parse_series(text), mentions("name the episode column"));
  CHECK(runs_of(io::parse_series(text, {.episode_column = "ward"})) == Runs{{1, 2}, {5, 6}});
}

TEST_CASE("An episode name that returns without times starts a new episode", "[io]") {
  CHECK(runs_of(io::parse_series("run,x\n1,1\n1,2\n2,3\n2,4\n1,5\n1,6\n")) ==
        Runs{{1, 2}, {3, 4}, {5, 6}});
  CHECK(runs_of(io::parse_series("series\n3\n1\n2\n")) == Runs{{3, 1, 2}});
}

TEST_CASE("The pairs of a series are exactly its adjacent complete rows", "[io]") {
  for (std::uint64_t seed = 0; seed < 50; ++seed) {
    RandomStream random(seed);
    std::ostringstream text;
    text << "episode,t,x\n";
    std::vector<double> expected;
    for (int episode = 0; episode < 3; ++episode) {
      bool previous = false;
      for (int step = 0; step < 30; ++step) {
        const int x = 100 * episode + step;
        const Index fate = random.below(12);  // 0 loses the row, and 1 its cell.
        if (fate > 0) {
          text << episode << ',' << step + random.uniform(0, 0.15) << ','
               << (fate > 1 ? std::to_string(x) : "") << '\n';
        }
        if (std::exchange(previous, fate > 1) && fate > 1) {
          expected.push_back(x);
        }
      }
    }
    const Snapshots data =
        to_snapshots(io::parse_series(text.str(), {.skip_missing = true}).episodes);
    REQUIRE(std::vector(data.next.data(), data.next.data() + data.next.size()) == expected);
    REQUIRE(((data.next - data.states).array() == 1).all());
  }
}

TEST_CASE("A NumPy array is a series with numbered columns", "[io]") {
  const io::Series series = io::parse_series(
      testing::npy_bytes("|u1", "False", "(3, 2)", "\1\2\3\4\5\6"), {.input_columns = {"0"}});
  CHECK(runs_of(series) == Runs{{2, 4, 6}});
}

TEST_CASE("The chickenpox counts are read as they are", "[io][data]") {
  if (const auto path = testing::public_data("series/hungary_chickenpox.csv")) {
    const io::Series series = io::read_series(*path);
    REQUIRE(series.episodes.size() == 1);
    const Matrix& cases = series.episodes[0].states;
    REQUIRE(cases.rows() == 20);
    REQUIRE(cases.cols() == 522);
    // The error of repeating last week, after 417 weeks, is 33.7 cases.
    const Matrix change = cases.rightCols(105) - cases.middleCols(416, 105);
    CHECK(std::sqrt(change.array().square().mean()) == Approx(33.7).margin(0.05));
  }
}

TEST_CASE("The rounded clock of the fatigue rig has no gaps", "[io][data]") {
  if (const auto path = testing::public_data("series/faster.csv")) {
    const io::Series series =
        io::read_series(*path, {.state_columns = {"y", "d"}, .input_columns = {"u"}});
    REQUIRE(series.episodes.size() == 1);
    CHECK(series.episodes[0].states.cols() == 21275);
  }
}

TEST_CASE("disturbances are the last inputs, from the series or from the file of inputs") {
  const io::SeriesOptions options{.disturbance_columns = {"sun", "wind"}};
  const io::NamedBytes log{"log", "t,wind,x\n0,7,1\n1,8,2\n2,9,3\n"};
  const io::Series series =
      io::parse_series_files({log}, {{"u", "sun,u\n4,0.5\n5,0.25\n"}}, options);
  CHECK(series.state_labels == Labels{"x"});
  CHECK(series.input_labels == Labels{"u", "sun", "wind"});
  CHECK(series.disturbances == 2);
  const Matrix& inputs = series.episodes.at(0).inputs;
  CHECK(inputs.leftCols(2) == Matrix{{0.5, 0.25}, {4, 5}, {7, 8}});
  CHECK((std::isnan(inputs(0, 2)) && inputs(2, 2) == 9));
  CHECK_THROWS_WITH(io::parse_series_files({log}, {}, options), mentions("no disturbance column"));
  CHECK_THROWS_WITH(io::parse_series("x,sun,wind\n1,2,3\n1,2,\n1,2,3\n", options),
                    mentions("wind") && mentions("missing"));
}

}  // namespace kmpc::series_test
