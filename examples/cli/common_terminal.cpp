#ifdef _WIN32
#include <io.h>
#else
#include <unistd.h>
#endif

#include <algorithm>
#include <cstdio>
#include <iostream>
#include <string>

#include "common.hpp"

namespace kmpc::cli {
namespace {

std::string& shown_bar() {
  static std::string bar;
  return bar;
}

void show_bar(const std::string& bar) {
  if (bar != shown_bar()) {
    std::cerr << "\r\033[K" + bar << std::flush;
    shown_bar() = bar;
  }
}

}  // namespace

void note(const std::string& message) {
  show_bar("");
  std::cerr << "kmpc: " << message << '\n';
}

void print_notes(const std::string& name, const Labels& notes) {
  for (const std::string& text : notes) {
    note(join(name, ": ", text));
  }
}

ProgressCallback terminal_progress() {
  if (isatty(fileno(stderr)) == 0) {
    return {};
  }
  return [](const Progress& progress) {
    constexpr std::size_t width = 25;
    const auto percent = static_cast<std::size_t>(
        std::clamp<Index>(100 * progress.done / std::max<Index>(progress.total, 1), 0, 100));
    const std::size_t filled = width * percent / 100;
    show_bar(progress.done >= progress.total
                 ? ""
                 : '[' + std::string(filled, '#') + std::string(width - filled, ' ') + "] " +
                       std::to_string(percent) + "% " + std::string(progress.stage));
    return true;
  };
}

}  // namespace kmpc::cli
