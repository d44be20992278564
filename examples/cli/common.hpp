#pragma once

#include <CLI/CLI.hpp>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "kmpc/core/per_entry.hpp"
#include "kmpc/core/progress.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/labelled_network.hpp"
#include "kmpc/io/labels.hpp"
#include "kmpc/io/series_data.hpp"
#include "kmpc/io/table.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/sis_options.hpp"
#include "messages.hpp"

namespace kmpc::cli {

using Labels = std::vector<std::string>;

inline constexpr int exit_bad_input = 2;
inline constexpr int exit_infeasible = 3;

/// Ends the command with this message and code. A library Error ends it with exit_bad_input.
struct Failure : std::runtime_error {
  Failure(const std::string& message, int code) : std::runtime_error(message), exit_code(code) {}
  int exit_code;
};

/// Prints a line to standard error.
void note(const std::string& message);

/// Prints each of a reader's notes after the file's name.
void print_notes(const std::string& name, const Labels& notes);

/// Shows a bar if standard error is a terminal, and nothing otherwise.
ProgressCallback terminal_progress();

/// Adds an option for a whole number, read in base ten, of at least `least`.
CLI::Option* add_count_option(CLI::App& command, const std::string& name, Index& value,
                              const std::string& help, Index least = 1);
CLI::Option* add_count_option(CLI::App& command, const std::string& name,
                              std::optional<Index>& value, const std::string& help,
                              Index least = 1);
void add_seed_option(CLI::App& command, std::uint64_t& seed);
/// The limit holds from parsing until the program ends.
void add_threads_option(CLI::App& command);

/// `er`, `ws`, `geo` or a file, and how to make or read it.
struct GraphArguments {
  std::string name{};
  std::string format = "auto";
  std::string weight_attribute{};
  bool directed = false;
  bool undirected = false;
  bool weighted = false;
  std::optional<Index> nodes{};
  std::optional<Index> degree{};
  std::string source_column{};
  std::string target_column{};
  std::string time_column{};
  std::string repeats = "auto";

  [[nodiscard]] bool is_generated() const { return name == "er" || name == "ws" || name == "geo"; }
  /// The paper's choices, which are larger for a geometric graph.
  [[nodiscard]] Index default_rbfs() const { return name == "geo" ? 300 : 200; }
  [[nodiscard]] Index default_rank() const { return name == "geo" ? 10 : 5; }
};

/// Adds `name` (such as "--graph") with --format, --directed and the like. Returns the first.
CLI::Option* add_graph_options(CLI::App& command, GraphArguments& graph,
                               const std::string& name = "--graph");

/// Unless `quiet`, says what was guessed and dropped. Generated nodes are labelled 0, 1, ...
io::LabelledNetwork load_graph(const GraphArguments& graph, std::uint64_t seed, bool quiet = false);

/// The graph with a node for each label, in their order. Says which it lacks.
Network load_graph_for(const GraphArguments& graph, const Labels& labels, std::uint64_t seed);

/// The value of `option`: one number for all labels, or a file with a value for each.
Vector per_label(const std::string& option, const std::string& text, const Labels& labels);

/// A table whose values have been put in the order of some expected labels.
struct MatchedTable {
  Matrix values{};
  /// The labels in the file's order, and the way back to it.
  Labels file_labels{};
  io::ColumnOrder order{};

  /// Prints values, which are in the expected order, as CSV in the file's order.
  void print_alike(const MatrixView& results) const;
};

/// Reads a table and prints its notes.
io::Table load_table(const std::string& path, const Labels& expected = {});
/// `owner` is whose labels they are, such as "the graph".
MatchedTable load_matched(const std::string& path, const Labels& expected,
                          const std::string& owner);

/// A row of inputs for each of `samples` states, from a file that has as many or just one.
Matrix load_inputs(const std::string& path, const Labels& expected, const std::string& owner,
                   Index samples);

/// The files of a time series, and how to read them.
struct SeriesArguments {
  Labels files{};
  /// A table with a row for each row of the series; empty if there is none.
  std::string inputs{};
  io::SeriesOptions options{};

  [[nodiscard]] bool empty() const { return files.empty(); }
  /// For a message.
  [[nodiscard]] std::string name() const;
};

/// Adds `name` and the options for its times, episodes, keys and shape. Returns the first, which
/// may be repeated; allow_extra_args() lets it take several files at once.
CLI::Option* add_series_options(CLI::App& command, SeriesArguments& series,
                                const std::string& name = "--series");
/// Adds --state-columns and --input-columns, for commands that have no model to name them.
void add_column_options(CLI::App& command, SeriesArguments& series);
io::Series read_series(const SeriesArguments& series);
/// Reads a series with its inputs, and prints what was understood.
io::Series load_series(const SeriesArguments& series);

void make_folder(const std::filesystem::path& folder);
/// For io::write_files. The labels and the values must outlive it.
io::OutputFile csv_file(const std::filesystem::path& path, const Labels& labels,
                        const Matrix& values);

}  // namespace kmpc::cli
