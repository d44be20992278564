// From a noisy log of three rooms to a controller that heats ahead of the weather and the price.
// docs/building-tutorial.md walks through it. `building FOLDER` also writes tables for the command.
#include <iomanip>
#include <iostream>
#include <kmpc/kmpc.hpp>

#include "building_plant.hpp"

namespace heating {

using house::rooms;
using kmpc::Index;
using kmpc::Matrix;
using kmpc::Vector;

constexpr Index horizon = house::forecast_hours;

// The last hours stand in for the walls. Beyond four, the held-out error of one hour stops falling.
constexpr kmpc::Delays delays{.states = 4, .inputs = 4};

// A draught takes heat in proportion to (room - outdoors)^1.5. The state holds the readings, then
// the earlier readings, and then the last hour's heat and weather.
constexpr auto draughts = [](const auto& x) {
  const double outdoors = x[(1 + delays.states) * rooms + rooms];
  const Eigen::Array3d excess = x.head(rooms).array() - outdoors;
  return Eigen::Vector3d(excess * excess.abs().sqrt());
};
constexpr auto dictionary =
    kmpc::concatenate(kmpc::Identity{}, kmpc::Constant{}, kmpc::observables(draughts));

// For the fit, the weather is two more inputs. They come last.
inline kmpc::Record to_record(const house::Log& log) {
  Matrix inputs(rooms + house::weathers, log.heat.cols());
  inputs << log.heat, log.weather;
  return kmpc::Record({{.states = log.readings, .inputs = inputs}});
}

auto fit(const kmpc::Record& record, const auto& functions) {
  return kmpc::EDMD().identify(kmpc::to_snapshots(record, delays), functions).model;
}

// Fits three quarters of the log, and predicts the rest from its heat and weather alone.
inline void validate(const kmpc::Record& record) {
  const kmpc::Split parts = kmpc::split(record, {.share = 0.25});
  const kmpc::Validation held_out(record, parts, {.horizon = horizon, .runs = 200}, delays);
  const auto scores = held_out.scores(fit(kmpc::subset(record, parts.training()), dictionary));
  std::cout << "held-out error: " << scores.front().error() << "% after an hour, "
            << scores.back().error() << "% after " << horizon << '\n';
}

// The bill, and a charge of v + v^2 euros an hour for a room that is v kelvin too cold or too warm.
// The small weight on the heat spreads it evenly over hours of one price.
inline kmpc::ControlProblem problem_for(Index state_size) {
  return {.horizon = horizon,
          .cost = {.input = {.quadratic = 0.002}},
          .input_lower = 0.0,
          .input_upper = house::heater_power,
          .constraints = {{.state = Matrix::Identity(rooms, state_size),  // the present readings
                           .lower = house::floor_at(0),
                           .upper = house::too_warm,
                           .penalty = 1,
                           .quadratic_penalty = 1}}};
}

template <kmpc::Model Fitted>
class Controller {
 public:
  Controller(const Fitted& fitted, const house::Log& log)
      : mpc_(kmpc::Disturbed(fitted, log.weather.rightCols(1)), problem_for(fitted.state_size())),
        filter_(mpc_.model(),
                {.measurement = {.cell = kmpc::Cell::level, .noise = house::sensor_noise},
                 .delays = delays}) {
    // The filter catches up with the house on the last days of the log.
    for (Index k = log.heat.cols() - 3 * house::day; k < log.heat.cols(); ++k) {
      filter_.correct(log.readings.col(k));
      filter_.predict(log.heat.col(k), log.weather.col(k));
    }
  }

  Vector decide(const Vector& readings, const house::Outlook& ahead) {
    filter_.correct(readings);
    mpc_.set_disturbances(ahead.weather);
    mpc_.set_input_prices(ahead.prices);
    mpc_.set_constraint_bounds(0, ahead.floors, house::too_warm);
    const kmpc::MPCStep& step = mpc_.step(filter_.state());
    troubles += step.status == kmpc::MPCStatus::optimal ? 0 : 1;
    return step.input;
  }

  void record(const Vector& heat, const Vector& weather) { filter_.predict(heat, weather); }

  /// The steps whose plan was not optimal.
  Index troubles = 0;

 private:
  kmpc::KoopmanMPC<kmpc::Disturbed<Fitted>> mpc_;
  kmpc::KalmanFilter filter_;
};

inline void report(const char* name, const house::Log& log) {
  std::cout << name << log.bill << " euros for " << log.heat.sum() << " kWh, "
            << 100 * log.night_heat / log.heat.sum() << "% at night; " << log.kelvin_hours
            << " K h too cold\n";
}

}  // namespace heating

int main(int argc, char** argv) {
  using namespace heating;
  house::House home{house::Winter(1)};
  const house::Log log = home.run(house::Thermostat(1), 6 * house::week);
  if (argc > 1) {
    house::write_tables(argv[1], log, home);
  }

  std::cout << std::fixed << std::setprecision(1);
  const kmpc::Record record = to_record(log);
  validate(record);
  Controller controller(fit(record, dictionary), log);

  // The next two weeks, in a copy of the house for each controller.
  const house::Log plain = house::House(home).run(house::Thermostat(), 2 * house::week);
  const house::Log planned = house::House(home).run(controller, 2 * house::week);
  report("thermostat: ", plain);
  report("kmpc:       ", planned);
  const bool is_cheaper = planned.bill < 0.85 * plain.bill;
  const bool is_warmer = planned.kelvin_hours < plain.kelvin_hours;
  return is_cheaper && is_warmer && controller.troubles == 0 ? 0 : 1;
}
