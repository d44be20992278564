#include <cmath>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "io/samples.hpp"
#include "kmpc/io/series.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"
#include "support/public_data.hpp"

namespace kmpc::series_shapes_test {

using Labels = std::vector<std::string>;
using detail::join;
using testing::mentions;

/// The states of the only episode, with -1 for NaN.
Matrix states_of(const io::Series& series) {
  REQUIRE(series.episodes.size() == 1);
  Matrix states = series.episodes[0].states;
  for (Index i = 0; i < states.size(); ++i) {
    states(i) = std::isnan(states(i)) ? -1 : states(i);
  }
  return states;
}

bool same(const Matrix& a, const Matrix& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() && a == b;
}

/// The series of a counter under a header and these cells of time.
io::Series timed(const std::string& header, const Labels& times,
                 const io::SeriesOptions& options = {}) {
  std::string text = header + ",x\n";
  for (Index count = 0; const std::string& time : times) {
    ++count;
    text += join(time, ',', count * count, '\n');
  }
  return io::parse_series(text, options);
}

TEST_CASE("One set of counts gives one series in every shape and order", "[io]") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    RandomStream random(seed);
    const Labels regions{"03401", "NA", "Upper Borland", "e"};
    const Index days = 4 + random.below(9);
    Matrix counts(4, days);
    const auto date = [](Index day) { return join("2020-03-", 10 + day); };
    std::string wide = "date,03401,NA,Upper Borland,e";
    std::string transposed = "lat,place";
    Labels rows;
    for (Index day = 0; day < days; ++day) {
      wide += '\n' + date(day);
      transposed += ',' + date(day);
      for (Index i = 0; const std::string& region : regions) {
        counts(i, day) = static_cast<double>(50 * (day % 2) + random.below(50));
        wide += join(',', counts(i, day));
        rows.push_back(
            join(counts(i, day), ',', region, ',', 1000 * (i + 1), ',', date(day), '\n'));
        ++i;
      }
    }
    for (Index i = 0; const std::string& region : regions) {
      transposed += join("\n1.", i, ',', region);
      for (Index day = 0; day < days; ++day) {
        transposed += join(',', counts(i, day));
      }
      ++i;
    }
    std::string shuffled = "n,place,size,when\n";
    for (; !rows.empty(); rows.pop_back()) {
      std::swap(rows.back(), rows.begin()[random.below(std::ssize(rows))]);
      shuffled += rows.back();
    }
    for (const std::string& text : {wide, transposed, shuffled}) {
      CAPTURE(text);
      CHECK(io::parse_series(text).state_labels.size() == 4);
      const io::Series series = io::parse_series(text, {.state_columns = regions});
      CHECK(same(states_of(series), counts));
      CHECK(series.calendar.format(series.times[0].back()) == date(days - 1));
    }
  }
}

TEST_CASE("Long tables keep their nodes and inputs", "[io]") {
  const std::string text =
      "t,who,s,u,v\n0,10,I,1,5\n1,10,S,2,6\n2,10,I,3,7\n0,9,S,4,5\n1,9,S,5,6\n2,9,I,6,7\n";
  const io::Series series =
      io::parse_series(text, {.input_columns = {"u"}, .ignore_columns = {"v"}});
  CHECK(series.state_labels == Labels{"9", "10"});
  CHECK(same(states_of(series), Matrix{{0, 0, 1}, {1, 0, 1}}));
  CHECK(same(series.episodes[0].inputs, Matrix{{4, 5, 6}, {1, 2, 3}}));
  CHECK(io::parse_series(text, {.input_columns = {"v"}, .ignore_columns = {"u"}}).input_labels ==
        Labels{"v"});

  const std::string sparse = "t,node,s\n0,a,I\n0,b,S\n1,a,S\n2,a,I\n2,b,I\n";
  CHECK_THROWS_WITH(io::parse_series(sparse), mentions("the value for \"b\" at 1 is missing"));
  CHECK(same(states_of(io::parse_series(sparse, {.keep_missing = true})),
             Matrix{{1, 0, 1}, {0, -1, 1}}));
  CHECK_THROWS_WITH(io::parse_series(sparse + "2,b,S\n"),
                    mentions("series:7: \"b\" has an earlier row"));
  CHECK(io::parse_series("t,trace,x\n0,a,4\n1,a,2\n2,a,1\n0,b,8\n1,b,4\n2,b,2\n").episodes.size() ==
        2);
}

TEST_CASE("Times in a header may be weeks or years or counts", "[io]") {
  for (const char* header :
       {"region,2020-W52,2020-W53,2021-W01", "country,1999,2000,2001", "node,0,1,2",
        "k,Dec-19,Jan-20,Feb-20", "k,Jan-30,Jan-31,Feb-01", "k,day1,day2,day3",
        "k,X1.30.20,X1.31.20,X2.1.20", ",20200228,20200229,20200301"}) {
    CAPTURE(header);
    const io::Series series = io::parse_series(join(header, "\na,5,6,7\nb,9,8,4\n"));
    CHECK(series.state_labels == Labels{"a", "b"});
    CHECK(same(states_of(series), Matrix{{5, 6, 7}, {9, 8, 4}}));
  }
  CHECK_THROWS_WITH(
      io::parse_series("date,2020-01-01,2020-01-02\n2020-01-01,1,2\n2020-01-02,3,4\n"),
      mentions("(--shape)"));
}

TEST_CASE("Times in several columns are joined", "[io]") {
  struct Case {
    std::string header;
    Labels times;
    std::string step;
    std::string next;
  };
  for (const Case& known : std::vector<Case>{
           {"year,week", {"2015,52", "2015,53", "2016,1"}, "1 week", "2016-W02"},
           {"Year,Week", {"2014,52", "2014,53", "2015,1"}, "1 week", "2015-W02"},
           {"week,year", {"51,2014", "52,2014", "1,2015"}, "1 week", "2015-W02"},
           {"MMWR year,MMWR week", {"2014,50", "2014,51", "2014,52"}, "1 week", "2014-W53"},
           {"year,week", {"2018,W51", "2018,W52", "2019,W01"}, "1 week", "2019-W02"},
           {"epiweek", {"201452", "201453", "201501"}, "1 week", "2015-W02"},
           {"year_week", {"2020-52", "2020-53", "2021-01"}, "1 week", "2021-W02"},
           {"season,week", {"2015/2016,52", "2015/2016,53", "2015/2016,1"}, "1 week", "2016-W02"},
           {"year,month", {"2019,Nov", "2019,Dec", "2020,Jan"}, "1 month", "2020-02-01"},
           {"date", {"2019-11-30", "2019-12-31", "2020-01-31"}, "1 month", "2020-02-29"},
           {"year,quarter", {"2019,3", "2019,4", "2020,1"}, "3 months", "2020-04-01"},
           {"day,month,year", {"28,2,2020", "29,2,2020", "1,3,2020"}, "1 day", "2020-03-02"},
           {"Jahr,Monat,Tag", {"2021,2,27", "2021,2,28", "2021,3,1"}, "1 day", "2021-03-02"},
           {"date,hour",
            {"2020-12-31,22", "2020-12-31,23", "2021-01-01,0"},
            "1 hour",
            "2021-01-01T01:00"},
           {"week,day", {"1,6", "1,7", "2,1"}, "1", "16"},
           {"season", {"2010-11", "2011-12", "2012-13"}, "1", "2013"},
       }) {
    CAPTURE(known.header);
    for (const Labels& times : {known.times, Labels(known.times.rbegin(), known.times.rend())}) {
      const io::Series series = timed(known.header, times);
      const io::Calendar& calendar = series.calendar;
      CHECK(series.state_labels == Labels{"x"});
      CHECK(series.pairs() == 2);
      CHECK(calendar.step_text() == known.step);
      const double next = calendar.after(series.times[0].back());
      CHECK(calendar.format(next) == known.next);
      CHECK(calendar.parse(known.next) == Approx(next).epsilon(1e-12));
    }
  }
  CHECK(timed("year,week", {"2020,51", "2020,52", "2021,1"}).gaps == 1);
  CHECK(timed("a,b", {"2019,52", "2020,1"}, {.time_column = "a,b"}).pairs() == 1);
}

TEST_CASE("A time without a usual name is known by how it runs", "[io]") {
  CHECK(timed("k", {"0", "0.5", "1", "1.5", "2", "2.5", "3.5"}).gaps == 1);
  CHECK(timed("k", {"1", "2", "4", "8", "16", "32"}).state_labels == Labels{"k", "x"});
  CHECK(timed("kW", {"7", "3", "5"}).state_labels == Labels{"kW", "x"});
  CHECK(timed("dia", {"7", "3", "5"}).state_labels == Labels{"dia", "x"});
  Labels pairs;
  for (int row = 0; row < 30; ++row) {
    pairs.push_back(join(row / 6, ',', row % 6));
  }
  CHECK_THROWS_WITH(timed("p,q", pairs), mentions("could hold the time"));
  CHECK(timed("p,q", pairs, {.time_column = "q", .key_columns = {"p"}}).state_labels.size() == 5);
  CHECK(same(
      states_of(io::parse_series("k,p,q\na,1,2\nb,3,4\n", {.shape = io::TableShape::transposed})),
      Matrix{{1, 2}, {3, 4}}));
}

TEST_CASE("Rows of units and of totals are no times", "[io]") {
  CHECK(same(states_of(io::parse_series("t,x\n[s],[kg]\n0,4\n1,2\n2,1\nTotal,7\n")),
             Matrix{{4, 2, 1}}));
}

TEST_CASE("The calendar knows each day of four centuries", "[io]") {
  const io::Calendar calendar{.kind = io::TimeKind::date};
  CHECK(calendar.parse("2000-03-01") == 11'017);
  CHECK(io::weekday(11'017) == 2);
  CHECK(io::year_share(11'017) == Approx(60.0 / 366));
  for (int day = -60'000; day < 90'000; day += 97) {
    REQUIRE(calendar.parse(calendar.format(day)) == day);
  }
}

TEST_CASE("Uneven times are refused or kept or filled or put on a grid", "[io]") {
  const Labels events{"0", "0.1", "0.75", "0.8", "2.1", "2.45", "2.5", "3.9"};
  CHECK_THROWS_WITH(timed("t", events), mentions("uneven") && mentions("--grid"));
  CHECK(same(states_of(timed("t", events, {.grid = "1"})), Matrix{{1, 16, 16, 49}}));
  CHECK(timed("t", events, {.gaps = io::Gaps::keep}).episodes[0].times[4] == 2.1);
  CHECK(timed("t", {"0", "1", "2"}, {.gaps = io::Gaps::keep}).episodes[0].times.size() == 0);
  const io::Series filled = timed("t", {"0", "1", "2", "5"}, {.gaps = io::Gaps::fill});
  CHECK(same(states_of(filled), Matrix{{1, 4, 9, -1, -1, 16}}));
  CHECK(filled.episode_rows[0][3] == io::Series::no_row);

  const io::Series log =
      io::parse_series("t,node,s\n0,1,I\n0,2,S\n0.3,2,I\n1.2,1,S\n1.4,2,S\n2,1,I\n", {.grid = "1"});
  CHECK(same(states_of(log), Matrix{{1, 1, 1}, {0, 1, 0}}));
  const io::Series dosed =
      io::parse_series("t,x,u\n0,1,4\n0.25,2,0\n1,3,0\n", {.input_columns = {"u"}, .grid = "1"});
  CHECK(dosed.episodes[0].inputs(0) == 1);
}

TEST_CASE("Several files are one series or one episode each", "[io]") {
  const std::string early = "t,a,b\n0,1,5\n1,2,6\n";
  CHECK(same(states_of(io::parse_series_files({{"late", "b;t;a\n7;2;3\n"}, {"early", early}}, {},
                                              {.state_columns = {"a", "b"}})),
             Matrix{{1, 2, 3}, {5, 6, 7}}));
  CHECK(io::parse_series(early + "\uFEFFt,a,b\n2,3,7\n").pairs() == 2);
  CHECK(io::parse_series_files({{"1", early}, {"2", early}}).episodes.size() == 2);
  CHECK(io::parse_series("a\n1\n2\na\n3\n4\n").episodes.size() == 2);
  CHECK_THROWS_WITH(io::parse_series_files({{"1", early}, {"2", "t,a\n2,3\n"}}),
                    mentions("2: has no column \"b\""));
}

TEST_CASE("Inputs in a file of their own go with the rows of the states", "[io]") {
  const auto read = [](const std::string& inputs, const io::SeriesOptions& options = {}) {
    return io::parse_series_files({{"X", "t,a,b\n2,1,0\n1,0,0\n0,0,1\n"}}, {{"U", inputs}},
                                  options);
  };
  for (const char* inputs :
       {"b,a\n6,3\n5,2\n4,1\n", "t,a,b\n0,1,4\n1,2,5\n2,3,6\n", "3.0,6.0\n2.0,5.0\n1.0,4.0\n",
        "a,b\n2,5\n1,4\n", "t,node,u\n0,a,1\n0,b,4\n1,a,2\n1,b,5\n"}) {
    CAPTURE(inputs);
    const io::Series series = read(inputs);
    CHECK(series.input_labels == Labels{"a", "b"});
    CHECK(same(series.episodes[0].inputs.leftCols(2), Matrix{{1, 2}, {4, 5}}));
  }
  CHECK(read("ward\n3\n2\n1\n").input_labels == Labels{"ward"});
  CHECK_THROWS_WITH(read("u\n1\n2\n3\n4\n"),
                    mentions("U: has 4 rows, but must have one for each of the 3"));
  CHECK_THROWS_WITH(read("a,b\n1,1\n,1\n1,1\n"),
                    mentions("U:3: the value in column \"a\" is missing"));
  CHECK(same(read("b,a\n1,1\n2,2\n3,3\n4,5\n", {.later_inputs = true}).later_inputs,
             Matrix{{5}, {4}}));
}

TEST_CASE("A record keeps its compartments and its empty cells and its episodes", "[io]") {
  const io::SeriesOptions record{
      .compartments = {"S", "Hosp", "R"}, .keep_missing = true, .need_pairs = false};
  CHECK(same(states_of(io::parse_series("1,2,3\n,,\nS,Hosp,\n,,\nr,,\n", record)),
             Matrix{{-1, 0, -1, 2}, {-1, 1, -1, -1}, {-1, -1, -1, -1}}));
  CHECK_THROWS_WITH(io::parse_series("t,a,b\n0,S,X\n1,S,X\n", record),
                    mentions("series:2: \"X\" in column \"b\" is not one of"));
  CHECK_THROWS_WITH(io::parse_series("t,a,b\n0,0,1\n1,1,1\n", record), mentions("is not one of"));
  CHECK(io::parse_series("episode,t,a\nz,0,S\ny,0,R\nz,1,R\n", record).episode_names ==
        Labels{"z", "y"});
  // A node at rest in each episode is still a node.
  CHECK(io::parse_series("run,a,b\n1,0,1\n1,0,0\n1,0,1\n2,1,0\n2,1,1\n2,1,0\n").state_labels ==
        Labels{"a", "b"});
  const io::Series few =
      io::parse_series("t,b\n0,1\n1,0\n",
                       {.state_columns = {"a", "b"}, .keep_missing = true, .absent_states = true});
  CHECK(same(states_of(few), Matrix{{-1, -1}, {1, 0}}));
}

TEST_CASE("Published regional counts are read as they stand", "[io][data]") {
  const auto folder = testing::public_data("regions");
  if (!folder) {
    return;
  }
  for (const auto& [file, regions, times] :
       std::vector<std::tuple<std::string, Index, Index>>{{"flu_counts.csv", 140, 416},
                                                          {"measles_counts.csv", 17, 104},
                                                          {"england_labels.csv", 151, 61},
                                                          {"spain_labels.csv", 52, 122}}) {
    const Matrix counts = states_of(io::read_series(*folder / file));
    CHECK(counts.rows() == regions);
    CHECK(counts.cols() == times);
  }
}

}  // namespace kmpc::series_shapes_test
