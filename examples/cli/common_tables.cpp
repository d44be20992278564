#include <cmath>
#include <cstdlib>
#include <iostream>
#include <system_error>

#include "common.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::cli {

io::Table load_table(const std::string& path, const Labels& expected) {
  io::Table table = io::read_table(path, {.expected_labels = expected});
  print_notes(path, table.notes);
  return table;
}

MatchedTable load_matched(const std::string& path, const Labels& expected,
                          const std::string& owner) {
  io::Table table = load_table(path, expected);
  io::ColumnOrder order = io::match_columns(table, expected, owner);
  return {order.to_expected(table.values), std::move(table.labels), std::move(order)};
}

Matrix load_inputs(const std::string& path, const Labels& expected, const std::string& owner,
                   Index samples) {
  Matrix inputs = load_matched(path, expected, owner).values;
  if (inputs.cols() == 1) {
    return inputs.replicate(1, samples);
  }
  require(inputs.cols() == samples, path, " has ", inputs.cols(),
          " rows, but must have one, or one for each of the ", samples, " states");
  return inputs;
}

void MatchedTable::print_alike(const MatrixView& results) const {
  io::write_csv(std::cout, file_labels, order.to_file(results));
}

Vector per_label(const std::string& option, const std::string& text, const Labels& labels) {
  char* end = nullptr;
  if (const double number = std::strtod(text.c_str(), &end); !text.empty() && *end == '\0') {
    require(!std::isnan(number), option, " is NaN, but must be a number");
    return Vector::Constant(std::ssize(labels), number);
  }
  require(std::filesystem::exists(text), option, " is '", text,
          "', which is neither a number nor a file");
  const Matrix values = load_matched(text, labels, option).values;
  require(values.cols() == 1, text, " has ", values.cols(), " rows, but ", option,
          " needs a header of labels and one row of values");
  return values;
}

void make_folder(const std::filesystem::path& folder) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  require(!error, "cannot make the folder ", folder, ": ", error.message());
}

io::OutputFile csv_file(const std::filesystem::path& path, const Labels& labels,
                        const Matrix& values) {
  return {path, [&labels, &values](std::ostream& out) { io::write_csv(out, labels, values); }};
}

}  // namespace kmpc::cli
