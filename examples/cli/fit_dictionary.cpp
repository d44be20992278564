#include <algorithm>
#include <cmath>
#include <locale>
#include <optional>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "fit.hpp"
#include "kmpc/dictionary/recipe.hpp"
#include "kmpc/identification/balanced_truncation.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "kmpc/identification/feed_through_reducer.hpp"
#include "kmpc/identification/residuals.hpp"
#include "kmpc/identification/selection.hpp"
#include "kmpc/identification/spectral_radius_limit.hpp"
#include "kmpc/io/model_file.hpp"

namespace kmpc::cli {
namespace {

Labels split_list(const std::string& text) {
  Labels items;
  std::istringstream stream(text);
  for (std::string item; std::getline(stream, item, ',');) {
    items.emplace_back(io::trim(item));
  }
  return items;
}

template <class Number>
std::vector<Number> parse_list(const char* option, const std::string& text, bool allow_zero) {
  std::vector<Number> values;
  for (const std::string& item : split_list(text)) {
    // Not every standard library has from_chars for a double.
    std::istringstream stream(item);
    stream.imbue(std::locale::classic());
    Number value = 0;
    require(stream >> value && stream.eof() && (allow_zero ? value >= 0 : value > 0) &&
                static_cast<double>(value) < (std::is_integral_v<Number> ? 1e9 : infinity),
            option, " is '", text, "', but must be a ",
            std::is_integral_v<Number> ? "whole" : "finite", " number ",
            allow_zero ? "of at least 0" : "above 0", ", or several with commas");
    values.push_back(value);
  }
  return values;
}

void add_to_recipe(std::string name, DictionaryRecipe& recipe) {
  std::ranges::replace(name, '-', '_');
  if (const std::optional<Kernel> kernel = io::kernel_named(name)) {
    recipe.kernels.push_back(*kernel);
    recipe.constant = recipe.identity = true;
  } else if (name == "fourier") {
    recipe.constant = recipe.identity = recipe.fourier = true;
  } else if (name == "rbf" || name == "gaussian") {
    recipe.constant = recipe.gaussians = true;
  } else if (name == "indicator") {
    recipe.constant = recipe.identity = recipe.gaussians = true;
  } else if (name == "affine") {
    recipe.constant = recipe.identity = true;
  } else if (name == "constant") {
    recipe.constant = true;
  } else if (name == "identity") {
    recipe.identity = true;
  } else if (name == "monomials" || name == "polynomial") {
    recipe.monomials = true;
  } else {
    require(name == "hermite", "--dictionary has '", name, "', but the choices are ",
            dictionary_names);
    recipe.hermite = true;
  }
}

/// The reducer and the limit that the options name, as one type.
struct ChosenReducer {
  /// Empty for none.
  std::string name;
  ReducerOptions options;
  std::optional<double> max_radius;

  [[nodiscard]] LinearKoopman<RuntimeDictionary> reduce(
      const EDMDFit<RuntimeDictionary>& fit) const {
    if (max_radius) {
      return SpectralRadiusLimit(*max_radius, ChosenReducer{name, options, {}}).reduce(fit);
    }
    return name == "svd"        ? SVDReducer(options).reduce(fit)
           : name == "balanced" ? BalancedTruncation(options).reduce(fit)
           : name.empty()       ? fit.model
                                : FeedThroughReducer(options).reduce(fit);
  }
};

/// Turns the options into a recipe and the lists of settings to try.
class DictionaryFitter {
 public:
  DictionaryFitter(const FitArguments& arguments, const FitData& data)
      : arguments_(arguments),
        data_(data),
        // The paper's dictionary suits its own process. Nothing is known of a user's series.
        adapts_(!arguments.series.empty() && arguments.dictionary.empty()),
        recipe_(read_recipe()),
        grid_(read_grid()) {}

  /// `identify(snapshots, dictionary, regression, rank)` returns a Fit.
  template <class Identify>
  [[nodiscard]] FitResult run(const Identify& identify) const {
    bool has_told_cost = false;
    const auto fit_to = [&](const SnapshotView& snapshots, const Settings& settings,
                            const EDMDOptions& options) {
      const RuntimeDictionary functions = dictionary(snapshots, settings);
      if (!std::exchange(has_told_cost, true)) {
        note_cost(functions.size(snapshots.state_size()));
      }
      return identify(snapshots.discounted(arguments_.forgetting), functions, options,
                      settings.rank);
    };
    const auto try_out = [&](const SnapshotView& part, const Settings& tried) {
      return fit_to(part, tried, regression(tried, 0, {})).model;
    };
    Trial best{{grid_.sizes[0], grid_.widths[0], grid_.ridges[0], grid_.ranks[0]}};
    std::optional<HoldOut> parts;
    // EDMD's own trial would score the delayed entries too, and centres that have seen its samples.
    const bool own_trial = has_choice() || !arguments_.series.empty() || arguments_.forgetting < 1;
    if (has_choice() || (own_trial && data_.view.samples() >= HoldOut::fewest_samples)) {
      parts.emplace(data_.view,
                    HoldOutOptions{.scored_states = std::ssize(data_.info.state_labels)});
      if (has_choice()) {
        best = select_settings(*parts, grid_, try_out).best;
      } else {
        best.error = parts
                         ->trial_error(
                             [&](const SnapshotView& part) { return try_out(part, best.settings); })
                         .value_or(infinity);
      }
    }
    const double held_out = own_trial ? 0 : EDMDOptions{}.held_out;
    auto fit =
        fit_to(data_.view, best.settings, regression(best.settings, held_out, terminal_progress()));
    if (best.error < infinity) {
      fit.held_out_error = best.error;
      parts->check(best.error, fit.checks);
    }
    io::ModelInfo info = describe(fit);
    return {{std::move(info), std::move(fit.model)}, as_options(best.settings)};
  }

 private:
  [[nodiscard]] DictionaryRecipe read_recipe() const {
    DictionaryRecipe recipe{.constant = false,
                            .identity = adapts_,
                            .uniform_centres = arguments_.centres == "uniform",
                            .standardise = arguments_.standardise || adapts_,
                            .seed = arguments_.seed};
    // Gaussians alone would forget which nodes are in a compartment that they stay in for long.
    const char* usual = data_.info.process && data_.info.process->size() > 2 ? "indicator" : "rbf";
    for (const std::string& name :
         split_list(arguments_.dictionary.empty() ? usual : arguments_.dictionary)) {
      add_to_recipe(name, recipe);
    }
    if (arguments_.centres != "kmeans" && !recipe.uniform_centres) {
      require(recipe.gaussians || !recipe.kernels.empty(),
              "--centres is given, but the dictionary has no radial functions");
      require(arguments_.rbfs.empty() && data_.info.delays == Delays{},
              "a table of --centres goes with neither --rbfs nor --delays");
      recipe.centres =
          load_matched(arguments_.centres, data_.info.state_labels, "the states").values;
    }
    return recipe;
  }

  [[nodiscard]] bool has_kernels() const {
    return recipe_.gaussians || recipe_.fourier || !recipe_.kernels.empty();
  }

  SelectionOptions read_grid() {
    const bool polynomial = recipe_.monomials || recipe_.hermite;
    const std::vector<Index> counts =
        parse_list<Index>("--rbfs", arguments_.rbfs, recipe_.identity || polynomial);
    const std::vector<Index> degrees =
        parse_list<Index>("--poly-degree", arguments_.degrees, false);
    SelectionOptions grid{.sizes = has_kernels() ? counts : degrees,
                          .widths = parse_list<double>("--width", arguments_.widths, false),
                          .ridges = parse_list<double>("--ridge", arguments_.ridges, true),
                          .ranks = parse_list<Index>("--rank", arguments_.ranks, false),
                          .progress = terminal_progress()};
    require(has_kernels() || (counts.empty() && grid.widths.empty()),
            "--rbfs or --width is given, but the dictionary has no radial functions");
    require(polynomial || degrees.empty(),
            "--poly-degree is given, but the dictionary has no polynomials");
    require(!has_kernels() || degrees.size() <= 1,
            "--poly-degree takes one value if the dictionary has radial functions too");
    recipe_.degree = degrees.empty() ? recipe_.degree : degrees.front();
    if (arguments_.select || adapts_) {
      propose(grid, polynomial);
    }
    fill(grid.sizes, {has_kernels() ? arguments_.graph.default_rbfs() : recipe_.degree});
    fill(grid.widths, {0.0});
    fill(grid.ridges, {0.0});
    fill(grid.ranks, {arguments_.graph.default_rank()});
    return grid;
  }

  template <class Number>
  static void fill(std::vector<Number>& list, std::vector<Number> values) {
    if (list.empty()) {
      list = std::move(values);
    }
  }

  /// Lists for the settings that were not given.
  void propose(SelectionOptions& grid, bool polynomial) const {
    const Index samples = data_.view.samples();
    const double width = default_width(data_.view, recipe_);
    if (has_kernels()) {
      std::vector<Index> counts{0, 10, 25, 50, 100, 200, 400};
      std::erase_if(counts, [&](Index count) {
        return count == 0 ? !recipe_.identity && !polynomial
                          : count > (arguments_.select ? 400 : 100) || 4 * count > samples;
      });
      fill(grid.sizes, recipe_.centres.size() > 0 ? std::vector<Index>{} : counts);

      fill(grid.widths, {width, 2 * width, 4 * width, width / 2});
    } else if (polynomial) {
      std::vector<Index> degrees{1};
      while (degrees.back() < 6 &&
             Monomials(degrees.back() + 1).size(data_.view.state_size()) <= 500) {
        degrees.push_back(degrees.back() + 1);
      }
      fill(grid.sizes, degrees);
    }
    // A ridge counts against a regressor's sum of squares. Twice the width is the states' spread.
    const double variance = 4 * width * width / static_cast<double>(data_.view.state_size());
    const double total =
        static_cast<double>(samples) * (recipe_.identity || polynomial ? variance : 1);
    fill(grid.ridges, {0.0, total / 1e6, total / 1e4, total / 1e3, total / 1e2, total / 10, total});
    if (arguments_.method == "reduced" && !arguments_.energy && arguments_.select) {
      fill(grid.ranks, {1, 2, 3, 5, 10, 20, 40});
    }
  }

  [[nodiscard]] bool has_choice() const {
    return grid_.sizes.size() * grid_.widths.size() * grid_.ridges.size() * grid_.ranks.size() > 1;
  }

  /// Says at once if the fits will take long.
  void note_cost(Index functions) const {
    constexpr double operations_per_second = 1e10;
    constexpr double seconds_worth_a_note = 20;
    // The search varies each setting in turn, twice.
    const std::size_t values =
        grid_.sizes.size() + grid_.widths.size() + grid_.ridges.size() + grid_.ranks.size();
    const std::size_t fits = 1 + 2 * (values - 4);
    const double seconds = static_cast<double>(fits) / operations_per_second *
                           edmd_operations(data_.view.samples(), functions, data_.view.input_size(),
                                           arguments_.method == "bilinear");
    if (seconds > seconds_worth_a_note) {
      note(join(fits > 1 ? join("up to ", fits, " fits") : "a fit", " of ", functions,
                " functions may take about ", std::round(seconds / 10) * 10,
                " s on one core; to be quicker, use fewer delays or functions",
                fits > 1 ? ", or give one value each for --rbfs, --width and --ridge" : ""));
    }
  }

  [[nodiscard]] RuntimeDictionary dictionary(const SnapshotView& snapshots,
                                             const Settings& settings) const {
    DictionaryRecipe recipe = recipe_;
    (has_kernels() ? recipe.count : recipe.degree) = settings.size;
    if (settings.width > 0) {
      recipe.width = settings.width;
    }
    try {
      return make_dictionary(snapshots, recipe);
    } catch (const InvalidArgument& error) {
      require(error.field() != "centres", error.what(), "; ask for fewer centres with --rbfs");
      throw;
    }
  }

  [[nodiscard]] EDMDOptions regression(const Settings& settings, double held_out,
                                       ProgressCallback progress) const {
    return {.ridge = settings.ridge,
            .method = arguments_.solver == "qr"       ? LeastSquares::qr
                      : arguments_.solver == "normal" ? LeastSquares::normal_equations
                                                      : LeastSquares::automatic,
            .held_out = held_out,
            .progress = std::move(progress)};
  }

  template <class M>
  [[nodiscard]] io::ModelInfo describe(const Fit<M, EDMDStatistics>& fit) const {
    io::ModelInfo info = data_.info;
    info.samples = data_.view.samples();
    info.held_out_error = fit.held_out_error;
    info.checks = fit.checks;
    if (const Index unknowns = fit.statistics.regressor_moments.rows();
        data_.view.samples() < unknowns) {
      info.warnings.push_back(
          join(data_.view.samples(), " samples are too few to determine ", unknowns,
               " coefficients for each function; collect more, or use a smaller dictionary"));
    }
    // Beyond this size, the eigenvectors would take longer than the fit.
    if (fit.model.lifted_size() <= 600) {
      const Spectrum found = spectrum(fit.model);
      const Vector residuals = eigenpair_residuals(fit, found);
      for (Index j = 0; j < residuals.size(); ++j) {
        info.residuals.push_back({found.values[j], residuals[j]});
      }
    }
    return info;
  }

  [[nodiscard]] std::string as_options(const Settings& settings) const {
    std::string text;
    const auto add = [&](std::size_t choices, const char* option, auto value) {
      text += choices > 1 ? join(text.empty() ? "" : " ", option, ' ', value) : "";
    };
    add(grid_.sizes.size(), has_kernels() ? "--rbfs" : "--poly-degree", settings.size);
    add(settings.size > 0 ? grid_.widths.size() : 0, "--width", settings.width);
    add(grid_.ridges.size(), "--ridge", settings.ridge);
    add(grid_.ranks.size(), "--rank", settings.rank);
    return text;
  }

  const FitArguments& arguments_;
  const FitData& data_;
  bool adapts_;
  DictionaryRecipe recipe_;
  SelectionOptions grid_;
};

}  // namespace

FitResult fit_on_dictionary(const FitArguments& arguments) {
  const FitData data = load_fit_data(arguments);
  const DictionaryFitter fitter(arguments, data);
  if (arguments.method == "bilinear") {
    return fitter.run([](const SnapshotView& snapshots, const RuntimeDictionary& dictionary,
                         const EDMDOptions& options, Index /*rank*/) {
      return BilinearEDMD(options).identify(snapshots, dictionary);
    });
  }
  return fitter.run([&](const SnapshotView& snapshots, const RuntimeDictionary& dictionary,
                        const EDMDOptions& options, Index rank) {
    return EDMD(options).identify(
        snapshots, dictionary,
        ChosenReducer{arguments.method == "reduced" ? arguments.reducer : "",
                      {.rank = rank, .energy = arguments.energy},
                      arguments.max_radius});
  });
}

}  // namespace kmpc::cli
