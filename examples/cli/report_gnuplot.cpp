#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <memory>
#include <sstream>

#include "kmpc/core/errors.hpp"
#include "kmpc/io/write_table.hpp"
#include "report.hpp"

extern char** environ;

namespace kmpc::cli {
namespace {

/// Okabe and Ito's colours, which stay distinct with colour blindness, then grey and black.
constexpr std::array<const char*, 10> palette{"#0072B2", "#E69F00", "#009E73", "#8C564B",
                                              "#D55E00", "#56B4E9", "#CC79A7", "#5D3A9B",
                                              "#999999", "#000000"};

/// A user's text never reaches gnuplot: this stands in for it, and is replaced in the SVG.
constexpr std::string_view label_token = "KMPCLABEL";

std::string drawing_style(const Series& series) {
  const std::string colour =
      join(" lc rgb '", palette.at(static_cast<std::size_t>(series.colour)), '\'');
  // Shapes differ too, so that a series is not told by its colour alone.
  constexpr std::array shapes{6, 4, 8, 10, 2, 12, 1, 3, 7, 7};
  const int shape = shapes.at(static_cast<std::size_t>(series.colour));
  switch (series.mark) {
    case Mark::line:
      return "with lines lw 2" + colour;
    case Mark::dashed_line:
      return "with lines lw 2 dt 2" + colour;
    case Mark::line_with_points:
      return join("with linespoints lw 2 ps 0.8 pt ", shape, colour);
    case Mark::points:
      return join("with points ps 0.9 pt ", shape, colour);
    case Mark::dots:
      return "with points ps 0.35 pt 7" + colour;
    case Mark::band:
      return "using 1:2:3 with filledcurves fs transparent solid 0.15 noborder" + colour;
    case Mark::shaded_points:
      return "using 1:2:3 with points pt 7 ps 1 lc palette";
    case Mark::segments:
      break;
  }
  return "with lines lw 0.4" + colour;
}

std::string script_of(const Figure& figure) {
  std::ostringstream script;
  script
      << "set terminal svg size 640,460 font 'sans-serif,14' noenhanced background 'white' name '"
      << figure.id << "'\nset encoding utf8\nset title '" << figure.title
      << "' font ',16'\nset xlabel '" << figure.x_label << "'\nset ylabel '" << figure.y_label
      << "'\nset key below Left reverse samplen 2 height 1\nset grid lc rgb '#dddddd' lt 1\n"
      << "set border 3\nset tics nomirror out scale 0.5\nset xlabel offset 0,0.4\n"
      << figure.settings << '\n';
  std::string plot;
  for (int index = 0; const Series& series : figure.series) {
    script << "$data" << ++index << " << END\n";
    for (Index i = 0; i < series.x.size(); ++i) {
      script << series.x[i] << ' ' << series.y[i] << ' ' << (series.z.size() > 0 ? series.z[i] : 0)
             << (series.mark == Mark::segments && i % 2 == 1 ? "\n\n" : "\n");
    }
    // A series without points still has its place in the legend.
    script << (series.x.size() == 0 ? "NaN NaN NaN\n" : "") << "END\n";
    for (Index i = 0; i < std::ssize(series.labels); ++i) {
      script << "set label '" << label_token << "' at " << series.x[i] << ',' << series.y[i]
             << " offset 0.6,0.3 font ',11' front\n";
    }
    plot += join(plot.empty() ? "plot" : ",", " $data", index, ' ', drawing_style(series),
                 series.mark == Mark::band ? " notitle" : " title '" + series.name + '\'');
  }
  script << plot << '\n';
  return script.str();
}

/// Runs gnuplot without a shell and without the user's start-up file.
std::optional<std::string> run_gnuplot(const std::string& script) {
  using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;
  const File input(std::tmpfile(), &std::fclose);
  const File output(std::tmpfile(), &std::fclose);
  if (!input || !output || std::fputs(script.c_str(), input.get()) < 0 ||
      std::fseek(input.get(), 0, SEEK_SET) != 0) {
    return std::nullopt;
  }
  posix_spawn_file_actions_t streams;
  posix_spawn_file_actions_init(&streams);
  posix_spawn_file_actions_adddup2(&streams, fileno(input.get()), STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&streams, fileno(output.get()), STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&streams, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  std::string program = "gnuplot";
  std::string option = "--default-settings";
  const std::array<char*, 3> arguments{program.data(), option.data(), nullptr};
  pid_t child = 0;
  const int error = posix_spawnp(&child, "gnuplot", &streams, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&streams);
  if (int status = 0; error != 0 || waitpid(child, &status, 0) != child || status != 0 ||
                      std::fseek(output.get(), 0, SEEK_SET) != 0) {
    return std::nullopt;
  }
  std::string text;
  std::array<char, 1 << 16> buffer{};
  while (const std::size_t count = std::fread(buffer.data(), 1, buffer.size(), output.get())) {
    text.append(buffer.data(), count);
  }
  return text;
}

}  // namespace

TextTable Figure::data() const {
  TextTable table{{"series", x_label.empty() ? "x" : x_label, y_label.empty() ? "y" : y_label,
                   "upper end or colour"}};
  for (const Series& one : series) {
    for (Index i = 0; i < one.x.size(); ++i) {
      table.rows.push_back({one.name, io::format_number(one.x[i]), io::format_number(one.y[i]),
                            one.z.size() > 0 ? io::format_number(one.z[i]) : ""});
    }
  }
  if (std::ranges::all_of(series, [](const Series& one) { return one.z.size() == 0; })) {
    table.header.pop_back();
    std::ranges::for_each(table.rows, [](auto& row) { row.pop_back(); });
  }
  return table;
}

std::optional<std::string> Figure::svg() const {
  std::optional<std::string> text = run_gnuplot(script_of(*this));
  if (!text || text->find("<svg") == std::string::npos ||
      text->find("</svg>") == std::string::npos) {
    return std::nullopt;
  }
  text->erase(0, text->find("<svg"));
  std::size_t at = 0;
  for (const Series& one : series) {
    for (const std::string& label : one.labels) {
      if (at = text->find(label_token, at); at != std::string::npos) {
        const std::string escaped = escape_html(label);
        text->replace(at, label_token.size(), escaped);
        at += escaped.size();
      }
    }
  }
  return text;
}

}  // namespace kmpc::cli
