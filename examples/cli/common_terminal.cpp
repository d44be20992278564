#ifdef _WIN32
#include <io.h>
#else
#include <unistd.h>
#endif

#include <algorithm>
#include <cstdio>
#include <iostream>
#include <string>

#include "messages.hpp"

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

ProgressCallback progress_bar() {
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

const CLI::App*& program() {
  static const CLI::App* app = nullptr;
  return app;
}

}  // namespace

void speak_for(const CLI::App& app) { program() = &app; }

std::string option_for(std::string_view field) {
  if (field.ends_with("()")) {
    return join("kmpc ", field.substr(0, field.size() - 2));
  }
  const auto as_option = [](const CLI::App& command, std::string_view name) {
    std::string option = join("--", name);
    std::replace(option.begin(), option.end(), '_', '-');
    return command.get_option_no_throw(option) != nullptr ? option : std::string(name);
  };
  if (constexpr std::string_view fit = "fit."; field.starts_with(fit)) {
    return as_option(*program()->get_subcommand("fit"), field.substr(fit.size()));
  }
  const std::vector<CLI::App*> running = program()->get_subcommands();
  return running.empty() ? std::string(field) : as_option(*running.front(), field);
}

void note(const std::string& message) {
  show_bar("");
  std::cerr << "kmpc: " << message << '\n';
}

workflow::Listener terminal() {
  const auto print = [](const workflow::Note& told) {
    note((told.is_warning() ? "warning: " : "") + in_terms_of_options(told));
  };
  return {print, progress_bar()};
}

}  // namespace kmpc::cli
