#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/detail/series/series_reader.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/series_data.hpp"
#include "kmpc/io/series_options.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::io {

/// One time series from several files, whose columns are paired by label. If there are `inputs`,
/// they hold a row for each row of the states, and SeriesOptions::input_columns refers to them.
template <class = void>
Series parse_series_files(std::vector<NamedBytes> states, std::vector<NamedBytes> inputs = {},
                          const SeriesOptions& options = {}) {
  detail::require(!states.empty(), "states is empty, but must hold a file");
  return detail::within_memory(std::string(states[0].name), "use fewer rows", [&] {
    return detail::SeriesReader<>(std::move(states), !inputs.empty(), options)
        .read(std::move(inputs));
  });
}

/// A time series from the bytes of a text or .npy file. `name` stands for the file in messages.
template <class = void>
Series parse_series(std::string bytes, const SeriesOptions& options = {},
                    std::string_view name = "series") {
  std::vector<NamedBytes> files;
  files.push_back({std::string(name), std::move(bytes)});
  return parse_series_files(std::move(files), {}, options);
}

template <class = void>
Series read_series_files(const std::vector<std::filesystem::path>& states,
                         const std::vector<std::filesystem::path>& inputs = {},
                         const SeriesOptions& options = {}) {
  const auto read = [](const auto& path) { return NamedBytes{path.string(), read_file(path)}; };
  return parse_series_files(detail::transformed<NamedBytes>(states, read),
                            detail::transformed<NamedBytes>(inputs, read), options);
}

/// Reads a table of times in any shape; docs/files.md has the rules. Throws FileError.
template <class = void>
Series read_series(const std::filesystem::path& path, const SeriesOptions& options = {}) {
  return parse_series(read_file(path), options, path.string());
}

}  // namespace kmpc::io
