// From a noisy log of three rooms to a controller that heats ahead of the weather and the price.
// docs/building-tutorial.md walks through it. `building FOLDER` also writes tables for the command.
#include <cmath>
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
constexpr Index inputs = rooms + house::weathers;

// A draught takes heat in proportion to (room - outdoors)^1.5. The state holds the readings, then
// the earlier readings, then the earlier inputs, of which the newest come first.
constexpr auto draughts = [](const auto& x) {
  const Index delays = (x.size() - rooms) / (rooms + inputs);
  const double outdoors = x[(delays + 1) * rooms + rooms];
  const Eigen::Array3d excess = x.head(rooms).array() - outdoors;
  return Eigen::Vector3d(excess * excess.abs().sqrt());
};
constexpr auto dictionary =
    kmpc::concatenate(kmpc::Identity{}, kmpc::Constant{}, kmpc::observables(draughts));

// For the fit, the weather is two more inputs. They come last.
inline kmpc::Record to_record(const house::Log& log) {
  Matrix all(inputs, log.heat.cols());
  all << log.heat, log.weather;
  return kmpc::Record({{.states = log.readings, .inputs = all}});
}

auto fit(const kmpc::Record& record, const kmpc::Delays& delays, const auto& functions) {
  return kmpc::EDMD().identify(kmpc::to_snapshots(record, delays), functions).model;
}

// The past stands in for the walls. How much of it? That which predicts a whole horizon best, in
// the last quarter of the log, after a fit to the rest.
kmpc::Delays choose_delays(const kmpc::Record& record, const auto& functions, std::ostream& out) {
  const kmpc::Split parts = kmpc::split(record, {.share = 0.25});
  const kmpc::Record training = kmpc::subset(record, parts.training());
  kmpc::Delays best;
  double least = kmpc::infinity;
  out << "delays  error in % after an hour, and over the horizon\n";
  for (const Index hours : {1, 2, 4, 8, 12, 16}) {
    const kmpc::Delays delays{.states = hours, .inputs = hours};
    const kmpc::Validation held_out(record, parts, {.horizon = horizon, .runs = 200}, delays);
    const auto scores = held_out.scores(fit(training, delays, functions));
    kmpc::Score whole_run;
    for (const kmpc::Score& score : scores) {
      whole_run.merge(score);
    }
    out << std::setw(6) << hours << std::setw(8) << scores[0].error() << std::setw(8)
        << whole_run.error() << '\n';
    if (whole_run.error() < least) {
      least = whole_run.error();
      best = delays;
    }
  }
  return best;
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
  Controller(const Fitted& fitted, const kmpc::Delays& delays, const house::Log& log)
      : mpc_(kmpc::Disturbed(fitted, log.weather.rightCols(1)), problem_for(fitted.state_size()),
             {.form = kmpc::QPForm::condensed}),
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

}  // namespace heating

int main(int argc, char** argv) {
  using namespace heating;
  house::House home{house::Winter(1)};
  const house::Log log = home.run(house::Thermostat(1), 6 * house::week);
  if (argc > 1) {
    house::write_tables(argv[1], log, home.winter.outlook(home.hour));
  }

  std::cout << std::fixed << std::setprecision(2);
  const kmpc::Record record = to_record(log);
  const kmpc::Delays delays = choose_delays(record, dictionary, std::cout);
  Controller controller(fit(record, delays, dictionary), delays, log);

  // The next two weeks, once under each controller.
  const house::Log before = house::House(home).run(house::Thermostat(), 2 * house::week);
  const house::Log after = house::House(home).run(controller, 2 * house::week);
  std::cout << "thermostat: " << before.bill << " euros, " << before.kelvin_hours << " K h cold\n"
            << "kmpc:       " << after.bill << " euros, " << after.kelvin_hours << " K h cold\n";
  const bool is_cheaper = after.bill < 0.85 * before.bill;
  const bool is_warm = after.kelvin_hours < 0.03 * rooms * 2 * house::week;  // 0.03 K on average
  return is_cheaper && is_warm && controller.troubles == 0 ? 0 : 1;
}
