// By how much a step overruns a time limit of 1 ms, on problems that need longer than that.
// Wall time includes whatever else the host was doing, and the thread's processor time does not.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <ctime>
#include <vector>

#include "building_tutorial.hpp"

namespace deadlines {

using kmpc::Index;
using kmpc::Matrix;
using kmpc::Vector;

constexpr double limit = 1e-3;
constexpr double allowed_overrun = 1e-3;
constexpr Index steps = 500;
constexpr kmpc::MPCOptions limited{.time_limit = limit};

double wall_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

double thread_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

/// Prints the median, the 99th percentile and the largest, in milliseconds.
void print_spread(std::vector<double>& seconds) {
  std::ranges::sort(seconds);
  for (const Index percent : {50, 99, 100}) {
    const Index at = (std::ssize(seconds) - 1) * percent / 100;
    std::printf(" %7.3f", seconds.empty() ? 0 : 1e3 * seconds.begin()[at]);
  }
}

/// `prepare(k)` calls the setters for step k, and returns its state. The overruns are those of the
/// steps that were cut short or came late.
template <class Controller, class Prepare>
void measure(const char* name, Controller& mpc, const Prepare& prepare) {
  std::vector<double> wall;
  std::vector<double> processor;
  for (Index k = 0; k < steps; ++k) {
    const Vector state = prepare(k);
    const double thread_start = thread_seconds();
    const double wall_start = wall_seconds();
    const kmpc::MPCStatus status = mpc.step(state).status;
    const double wall_overrun = wall_seconds() - wall_start - limit;
    const double thread_overrun = thread_seconds() - thread_start - limit;
    if (status == kmpc::MPCStatus::time_limit || wall_overrun > 0) {
      wall.push_back(std::max(wall_overrun, 0.0));
      processor.push_back(std::max(thread_overrun, 0.0));
    }
  }
  std::printf("  %-34s %5zu ", name, wall.size());
  print_spread(wall);
  std::printf("  ");
  print_spread(processor);
  std::printf("  %s\n", processor.empty()                    ? "always in time"
                        : processor.back() < allowed_overrun ? "met"
                                                             : "MISSED");
  std::fflush(stdout);
}

/// The tutorial's problem, from the hours of its log, on a linear model with twice its delays.
void measure_house() {
  house::House home{house::Winter(1)};
  const house::Log log = home.run(house::Thermostat(1), 6 * house::week);
  const kmpc::Record record = tutorial::to_record(log);
  const kmpc::Delays delays{.states = 8, .inputs = 8};
  const auto fit = kmpc::EDMD().identify(kmpc::to_snapshots(record, delays),
                                         kmpc::concatenate(kmpc::Identity{}, kmpc::Constant{}));
  const kmpc::Disturbed model(fit.model, log.weather);
  const Matrix states = kmpc::embed(record[0], delays).states;

  const auto controller = [&](Index horizon, bool hard = false) {
    kmpc::ControlProblem problem = tutorial::problem_for(model.state_size());
    problem.horizon = horizon;
    if (hard) {
      problem.constraints[0].penalty = kmpc::infinity;
      problem.constraints[0].quadratic_penalty = 0;
    }
    return kmpc::KoopmanMPC(model, problem, limited);
  };
  auto mpc = controller(house::day);
  const auto look_ahead = [&](Index k) {
    const house::Outlook ahead = home.winter.outlook(delays.depth() + k, mpc.horizon());
    mpc.set_disturbances(ahead.weather);
    mpc.set_input_prices(ahead.prices);
    mpc.set_constraint_bounds(0, ahead.floors, house::too_warm);
    return Vector(states.col(k));
  };
  const auto cold = [&](Index k) {
    mpc.reset();
    return look_ahead(k);
  };
  measure("house, 24 stages, cold", mpc, cold);
  measure("  after the tutorial's setters", mpc, look_ahead);

  mpc = controller(2 * house::day);
  measure("house, 48 stages, cold", mpc, cold);
  measure("  warm, with a new state alone", mpc, [&](Index k) { return Vector(states.col(k)); });
  measure("  after the tutorial's setters", mpc, look_ahead);
  measure("  after new weights too", mpc, [&](Index k) {
    mpc.set_input_weights(0.002 * static_cast<double>(1 + k % 3));
    return look_ahead(k);
  });

  mpc = controller(house::week);
  measure("house, 168 stages, cold", mpc, cold);
  measure("  after the tutorial's setters", mpc, look_ahead);

  // Half the heaters' power cannot bring the rooms to a hard floor in time.
  mpc = controller(2 * house::day, true);
  mpc.set_input_bounds(0.0, Vector(house::heater_power / 2));
  measure("house, 48 stages, infeasible", mpc, look_ahead);
}

/// A random plant with 12 states and 4 inputs, from starts at which the inputs reach their bounds.
void measure_unstable(const char* name, Index horizon) {
  constexpr Index size = 12;
  constexpr double radius = 1.2;
  kmpc::RandomStream random(1);
  const auto normal = [&](Index rows, Index cols) {
    return house::Drift{0, 1, 0}.draw(rows, cols, random);
  };
  kmpc::LinearSystem system{normal(size, size), normal(size, 4), Matrix::Identity(size, size)};
  system.a *= radius / kmpc::spectral_radius(kmpc::LinearKoopman(kmpc::Identity{}, system));
  const kmpc::LinearKoopman model(kmpc::Identity{}, system);
  kmpc::KoopmanMPC mpc(model,
                       {.horizon = horizon,
                        .cost = {.state = {1.0}, .input = {0.1}},
                        .input_lower = -1.0,
                        .input_upper = 1.0,
                        .state_lower = -10.0,
                        .state_upper = 10.0},
                       limited);
  measure(name, mpc, [&](Index /*k*/) { return Vector(2 * normal(size, 1)); });
}

}  // namespace deadlines

int main() {
  std::printf("Overruns of a time limit of 1 ms, in ms, among %td steps\n", deadlines::steps);
  std::printf("  %-34s %5s  %23s   %23s\n", "", "at", "wall time", "processor time");
  std::printf("  %-34s %5s   median     99%% largest    median     99%% largest\n", "", "limit");
  deadlines::measure_house();
  deadlines::measure_unstable("unstable plant, 100 stages", 100);
  deadlines::measure_unstable("unstable plant, 500 stages", 500);
  return 0;
}
