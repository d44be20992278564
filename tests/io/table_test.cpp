#include "kmpc/io/table.hpp"

#include <bit>
#include <cmath>
#include <sstream>

#include "io/samples.hpp"
#include "kmpc/io/write_table.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::table_test {

using Labels = std::vector<std::string>;
using testing::max_difference;
using testing::mentions;
using testing::npy_bytes;

/// The matrix of a table whose file has these rows.
Matrix rows(std::initializer_list<std::initializer_list<double>> values) {
  return Matrix(values).transpose();
}

Matrix in_order(const std::string& text, const Labels& expected) {
  const io::Table table = io::parse_table(text, {.expected_labels = expected});
  return io::match_columns(table, expected).to_expected(table.values);
}

TEST_CASE("Tables as people save them give the clean result", "[io]") {
  const Matrix clean = rows({{0.5, 1, -2}, {1234.25, 0, 3}});
  for (const std::string& text : Labels{
           "a,b,é\n0.5,1,-2\n1234.25,0,3\n",
           "\uFEFFa,b,é\r\n0.5,1,-2\r\n1234.25,0,3",
           "a,b,\xE9\r0.5,1,-2\r1234.25,0,3\r",
           testing::utf16_bytes(u"\uFEFFa\tb\té\r\n0.5\t1\t-2\r\n1234.25\t0\t3\r\n", false),
           testing::utf16_bytes(u"a,b,é\n0.5,1,-2\n1234.25,0,3\n", true),
           "a;b;é\n0,5;1;-2\n1.234,25;0;3\n",
           "a b  é\n 0,5 1 -2\n1234,25\t0 3 \n",
           "sep=|\na|b|é\n.5|+1|−2\n1.23425e3|0.0|3\n",
           "\"a\",\"b\",\"é\"\n\"0.5\",\"1\",\"-2\"\n\"1,234.25\",\"0\",\"3\"\n",
           "a, b , é,\n\n0.5, 1, -2,\n  \n1234.25, 0, 3,\n,,,\n",
           "Cases by ward,,\nExported,2024-01-31\n\na,b,é\n0.5,1,-2\n1234.25,0,3\n",
           "Ward,,Other\na,b,é\n0.5,1,-2\n1234.25,0,3\n",
           ",a,b,é\n7,0.5,1,-2\n3,1234.25,0,3\n",
           ",Unnamed: 0,a,b,é\n0,0,0.5,1,-2\n1,1,1234.25,0,3\n",
           "\"a\" \"b\" \"é\"\n\"1\" 0.5 1 -2\n\"2\" 1234.25 0 3\n",
           "index,a,b,é\n0,0.5,1,-2\n1,1234.25,0,3\n",
           "# a b é\n0.5 1 -2\n1234.25 0 3\n",
           "a,b,é\n0.5,TRUE,-2\n1234.25,false,3\n",
           "a,b,é\n0.5,I,-2\n1234.25,S,3\n",
       }) {
    CAPTURE(text);
    const io::Table table = io::parse_table(text);
    CHECK(table.labels == Labels{"a", "b", "é"});
    CHECK(max_difference(table.values, clean) == 0);
    CHECK(max_difference(in_order(text, {"a", "b", "é"}), clean) == 0);
  }
}

TEST_CASE("A header of numbers is told from a first row of data", "[io]") {
  const Matrix states = rows({{1, 0, 1}, {0, 0, 1}});
  for (const char* header :
       {"0,1,2\n", "492,938,17\n", "3,2,1\n", "S,I,R\n", "0.0,1.0,2.0\n", ""}) {
    CAPTURE(header);
    const io::Table table = io::parse_table(header + std::string("1,0,1\n0,0,1\n"));
    CHECK(table.has_header == (*header != 0));
    CHECK(max_difference(table.values, states) == 0);
  }
  CHECK(io::parse_table("States, day 1\n0,1,2,3,4\n1,0,1,0,0\n").labels.size() == 5);
  CHECK(io::parse_table("0.5,0.25\n0.1,0.2\n").values.cols() == 2);
  CHECK(io::parse_table("S,I,S\nI,I,S\n").values.cols() == 2);

  const std::string counts = "168,79,30\n157,60,31\n";
  CHECK_THROWS_WITH(io::parse_table(counts), mentions("table:1: this row of integers could be"));
  CHECK(io::parse_table(counts, {.header = false}).values.cols() == 2);
  CHECK(io::parse_table(counts, {.header = true}).values.cols() == 1);
  CHECK(max_difference(in_order(counts, {"30", "79", "168"}), rows({{31, 60, 157}})) == 0);

  const Labels nodes{"0", "1", "2"};
  CHECK(max_difference(in_order("X0,X1,X2\n2,0,1\n", nodes), rows({{2, 0, 1}})) == 0);
  CHECK(max_difference(in_order("1,0,1\n0,0,1\n", nodes), states) == 0);
  CHECK(max_difference(in_order(",0,1,2\n0,1,0,1\n1,0,0,1\n", nodes), states) == 0);
  CHECK(max_difference(in_order("0,1,0,1\n1,0,0,1\n", nodes), states) == 0);
  CHECK(max_difference(in_order("\"\",X0,X1,X2\n1,1,0,1\n2,0,0,1\n", nodes), states) == 0);
  CHECK(max_difference(in_order("1\n0\n1\n", {"a", "b", "c"}), rows({{1, 0, 1}})) == 0);
}

TEST_CASE("Columns are matched by label and mismatches are named", "[io]") {
  const io::Table table = io::parse_table("c,A,b\n3,1,2\n", {}, "x.csv");
  const io::ColumnOrder order = io::match_columns(table, {"a", "b", "c"});
  CHECK(max_difference(order.to_expected(table.values), rows({{1, 2, 3}})) == 0);
  CHECK(max_difference(order.to_file(rows({{10, 20, 30}})), rows({{30, 10, 20}})) == 0);
  CHECK_THROWS_WITH(io::match_columns(table, {"a", "b", "d"}, "the graph"),
                    "x.csv: the columns do not match the labels of the graph: "
                    "missing \"d\"; unknown \"c\"");
  CHECK_THROWS_WITH(in_order("a,A\n1,2\n", {"a", "b"}), mentions("more than one column for \"a\""));
  CHECK_THROWS_WITH(in_order("0.5,1\n", {"a", "b", "c"}),
                    mentions("2 columns, but the model has 3"));
}

TEST_CASE("A bad table is refused with its line and the cause", "[io]") {
  for (const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
           {" \n", "table: is empty"},
           {"a,b\n", "table:1: there is a header, but no row"},
           {"a,b\n1,2\n\n3\n4,5\n", "table:4: the row has 1 cell, but the header has 2"},
           {"a,b\n1,2,3,4\n5,6,7,8\n", "table:2: the row has 4 cells"},
           {"a,b\r\n1,2\r\n3,\r\n", "table:3: the value in column \"b\" is missing"},
           {"a,b\n#N/A,2\n3,4\n", "table:2: the value in column \"a\" is missing"},
           {"a\n1\n\"\"\n2\n", "table:3: the value in column \"a\" is missing"},
           {"a,b\n1,inf\n", "table:2: \"inf\" in column \"b\" is not a finite number"},
           {"a,b\nkg,m\n1,2\n3,4\n", "table:2: \"kg\""},
           {"a,b,a\n1,2,3\n", "more than one column labelled \"a\""},
           {"a\tb\n1,234\t2\n", "table:2: \"1,234\" could be 1234 or 1.234"},
           {"x\n1,5\n2,25\n", "table:2: the row has 2 cells"},
           {"a,b\n1,\"2\n3,4\n", "table:2: a quotation mark"},
           {"é,b\n1,2\n\xFF,3\n", "table:3: the text mixes UTF-8"},
           {"\xFF\xFEx", "UTF-16"},
           {"PK\x03\x04", "save it as CSV"},
       }) {
    CAPTURE(text);
    CHECK_THROWS_WITH(io::parse_table(text), mentions(message));
  }
}

TEST_CASE("Remarks are left out of a table wherever they start", "[io]") {
  std::string late = "a,remark,b,other\n";
  for (int row = 0; row < 300; ++row) {
    late += row == 250 ? "1,7,2,checked\n" : row % 2 == 0 ? "1,,2,\n" : "1,,2\n";
  }
  const io::Table table = io::parse_table(late);
  CHECK(table.labels == Labels{"a", "b"});
  CHECK(table.values.cols() == 300);
  CHECK_THAT(testing::joined(table.notes), mentions("\"other\" holds remarks"));
  CHECK_THROWS_WITH(io::parse_table("a,b\n1,<5\n2,<5\n"), mentions("\"<5\" in column \"b\""));
}

TEST_CASE("A row with too many cells is refused with the limit", "[io][slow]") {
  CHECK_THROWS_WITH(io::parse_table("a" + std::string(io::detail::max_columns + 1, ',')),
                    mentions("more than 10000000 cells"));
}

TEST_CASE("Numbers are read alike without from_chars", "[io]") {
  RandomStream random(1);
  for (int trial = 0; trial < 2000; ++trial) {
    if (const auto number = std::bit_cast<double>(random()); std::isfinite(number)) {
      REQUIRE(io::detail::parse_by_strtod(io::format_number(number)) == number);
    }
  }
  CHECK(io::detail::parse_by_strtod("-.5E+1") == -5);
  CHECK(io::detail::parse_by_strtod("2.") == 2);
  for (const char* text :
       {"", ".", "-", "1e", "e1", "1.2.3", "0x10", " 1", "1e+-2", "1e-999", "inf", ".-5"}) {
    CAPTURE(text);
    CHECK(!io::detail::parse_by_strtod(text));
  }
}

TEST_CASE("NumPy arrays are read in every layout", "[io]") {
  using std::string_view_literals::operator""sv;
  const auto read = [](const std::string& bytes) { return io::parse_table(bytes).values; };
  const Matrix square = rows({{1, -2}, {3, 4}});
  CHECK(max_difference(read(npy_bytes("|i1", "False", "(2, 2)", "\1\xFE\3\4")), square) == 0);
  CHECK(max_difference(read(npy_bytes(">i2", "True", "(2, 2)", "\0\1\0\3\xFF\xFE\0\4"sv)),
                       square) == 0);
  CHECK(max_difference(read(npy_bytes("<f2", "False", "(1, 2)", "\0\x3E\0\xC0"sv)),
                       rows({{1.5, -2}})) == 0);
  CHECK(max_difference(read(npy_bytes("<f4", "False", "(1,)", "\0\0\xC0\x3F"sv)), rows({{1.5}})) ==
        0);
  CHECK(max_difference(in_order(npy_bytes("|b1", "False", "(2,)", "\1\0"sv), {"b", "a"}),
                       rows({{1, 0}})) == 0);

  CHECK_THROWS_WITH(read(npy_bytes("<f8", "False", "(4611686018427387904, 4)", "")),
                    mentions("but the file holds 0"));
  CHECK_THROWS_WITH(read(npy_bytes("|O", "False", "(1,)", "12345678")), mentions("real numbers"));
  CHECK_THROWS_WITH(read(npy_bytes("|u1", "False", "(1, 1, 1)", "1")), mentions("3 dimensions"));
  CHECK_THROWS_WITH(read(npy_bytes("<f2", "False", "(1,)", "\0\x7C"sv)),
                    mentions("must be finite"));
}

TEST_CASE("Written tables read back exactly", "[io]") {
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    RandomStream random(seed);
    const Labels labels = testing::awkward_labels(1 + random.below(5), random);
    Matrix values(std::ssize(labels), 1 + random.below(5));
    for (double& value : values.reshaped()) {
      const auto any = std::bit_cast<double>(random());
      value = seed % 2 == 0 && std::isfinite(any) ? any : static_cast<double>(random.below(3));
    }
    std::ostringstream csv;
    std::ostringstream npy;
    io::write_csv(csv, labels, values);
    io::write_npy(npy, values);
    CAPTURE(csv.str());
    const io::Table table = io::parse_table(csv.str());
    REQUIRE(table.labels == labels);
    REQUIRE(max_difference(table.values, values) == 0);
    REQUIRE(max_difference(io::parse_table(npy.str()).values, values) == 0);
  }
}

TEST_CASE("A written header of negative or fractional labels is not read as data", "[io]") {
  for (const Labels& labels : {Labels{"7", "-3", "2"}, Labels{"0.5", "1.5", "a"}, Labels{"-1"}}) {
    std::ostringstream csv;
    io::write_csv(csv, labels, Matrix::Ones(std::ssize(labels), 2));
    CHECK(io::parse_table(csv.str()).labels == labels);
  }
  CHECK(io::parse_table("\"1,234.5\",2\n3.5,4\n").values.cols() == 2);
}

TEST_CASE("Labels stay text in a spreadsheet and numbers are short", "[io]") {
  CHECK(io::csv_field("=SUM(A1)") == "\"'=SUM(A1)\"");
  CHECK(io::csv_field("a \"b\"") == "\"a \"\"b\"\"\"");
  CHECK(io::csv_field("-3") == "-3");
  for (const char* label : {"\uFEFF", "BZh91AY"}) {
    CHECK(io::parse_table(io::csv_field(label) + "\n0\n").labels == Labels{label});
  }
  CHECK(io::format_number(0.1) == "0.1");
  CHECK(io::format_number(100000) == "100000");
}

}  // namespace kmpc::table_test
