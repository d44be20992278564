// Runs the tutorial's controller and some simpler ones through one winter. It prints the house, the
// winter and the runs as JSON, for peers/building.py to score and to give to do-mpc.
// Usage: building_study SEED
#include <cstdint>
#include <ctime>
#include <string>

#include "building_tutorial.hpp"

namespace building_study {

using kmpc::Index;
using kmpc::Matrix;
using kmpc::Vector;

constexpr Index logged_hours = 6 * house::week;
constexpr Index controlled_hours = 2 * house::week;

/// As a list of columns.
void print(const std::string& name, const Matrix& values) {
  const Eigen::IOFormat lists(17, Eigen::DontAlignCols, ",", ",", "[", "]", "[", "]");
  std::cout << '"' << name << "\":" << values.transpose().format(lists) << ",\n";
}

void print(const std::string& name, double value) {
  std::cout << '"' << name << "\":" << std::setprecision(17) << value << ",\n";
}

enum class Preview : std::uint8_t { all, schedule, none };

/// Times a controller, and hides from it what it should not foresee: the first hour's values hold.
template <class Controller>
struct Watched {
  Controller controller;
  Preview preview = Preview::all;
  std::clock_t ticks = 0;

  Vector decide(const Vector& readings, house::Outlook ahead) {
    const auto hold = [](Matrix& values) {
      values = values.col(0).replicate(1, values.cols()).eval();
    };
    if (preview != Preview::all) {
      hold(ahead.weather);
    }
    if (preview == Preview::none) {
      hold(ahead.prices);
      hold(ahead.floors);
    }
    ticks -= std::clock();
    Vector heat = controller.decide(readings, ahead);
    ticks += std::clock();
    return heat;
  }

  void record(const Vector& heat, const Vector& weather) {
    ticks -= std::clock();
    controller.record(heat, weather);
    ticks += std::clock();
  }
};

template <class Controller>
void run(const std::string& name, house::House home, const Controller& controller,
         Preview preview = Preview::all) {
  Watched<Controller> watched{controller, preview};
  const house::Log log = home.run(watched, controlled_hours);
  print(name + "/heat", log.heat);
  print(name + "/truth", log.truth);
  print(name + "/seconds", static_cast<double>(watched.ticks) / CLOCKS_PER_SEC / controlled_hours);
  if constexpr (requires { controller.troubles; }) {
    print(name + "/troubles", static_cast<double>(watched.controller.troubles));
  }
}

auto learn(const house::Log& log, const auto& functions) {
  return tutorial::Controller(tutorial::fit(tutorial::to_record(log), functions), log);
}

void print_house() {
  print("air_capacity", house::air_capacity);
  print("wall_capacity", house::wall_capacity);
  print("air_to_wall", house::air_to_wall);
  print("wall_to_outdoors", house::wall_to_outdoors);
  print("leakage", house::leakage);
  print("window_area", house::window_area);
  print("room_to_room", house::room_to_room);
  print("sun_on_walls", house::sun_on_walls);
  print("steps_an_hour", house::steps_an_hour);
  print("stray_mean", house::stray_heat.mean);
  print("stray_deviation", house::stray_heat.deviation);
  print("stray_correlation", house::stray_heat.correlation);
  print("sensor_noise", house::sensor_noise);
  print("heater_power", house::heater_power);
  print("too_warm", house::too_warm);
  const kmpc::ControlProblem problem = tutorial::problem_for(house::rooms);
  print("heat_weight", problem.cost.input.quadratic.expand(1, "the weight")(0));
  print("penalty", problem.constraints[0].penalty);
  print("quadratic_penalty", problem.constraints[0].quadratic_penalty);
}

void print_winter(const house::House& home, const house::Log& log) {
  print("log/readings", log.readings);
  print("log/heat", log.heat);
  print("log/weather", log.weather);
  print("start", home.state);
  print("earlier_stray", home.winter.stray.middleCols(home.hour - 1, controlled_hours));
  print("stray", home.winter.stray.middleCols(home.hour, controlled_hours));
  print("noise", home.winter.noise.middleCols(home.hour, controlled_hours));
  Matrix weather(house::weathers, controlled_hours);
  Matrix outlooks((house::weathers + 2 * house::rooms) * tutorial::horizon, controlled_hours);
  for (Index k = 0; k < controlled_hours; ++k) {
    const house::Outlook ahead = home.winter.outlook(home.hour + k);
    Matrix stages(house::weathers + 2 * house::rooms, tutorial::horizon);
    stages << ahead.weather, ahead.prices, ahead.floors;
    outlooks.col(k) = stages.reshaped();
    weather.col(k) = home.winter.weather(home.hour + k);
  }
  print("weather", weather);
  print("outlooks", outlooks);
}

}  // namespace building_study

int main(int argc, char** argv) {
  using namespace building_study;
  if (argc != 2) {
    std::cerr << "Usage: building_study SEED\n";
    return 2;
  }
  const std::uint64_t seed = std::stoull(argv[1]);
  house::House home{house::Winter(seed)};
  const house::Log log = home.run(house::Thermostat(seed), logged_hours);

  std::cout << "{\n";
  print_house();
  print_winter(home, log);
  const auto heating = learn(log, tutorial::dictionary);
  run("kmpc", home, heating);
  run("kmpc, no draughts", home, learn(log, kmpc::concatenate(kmpc::Identity{}, kmpc::Constant{})));
  run("kmpc, no forecast", home, heating, Preview::schedule);
  run("kmpc, no preview", home, heating, Preview::none);
  run("thermostat", home, house::Thermostat());
  std::cout << "\"horizon\":" << tutorial::horizon << "}\n";
  return 0;
}
