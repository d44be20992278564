// The simulated house of building.cpp: three rooms in a row, their walls, and a winter's weather.
// A period is an hour. Temperatures are in degrees Celsius, heat in kW, and prices in euros a kWh.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <kmpc/core/random.hpp>
#include <kmpc/simulation/plants.hpp>
#include <numbers>
#include <sstream>
#include <stdexcept>
#include <string>

namespace house {

using kmpc::Index;
using kmpc::Matrix;
using kmpc::Vector;

// What the owner knows.

constexpr Index rooms = 3;     // The living room, the study and the bedroom.
constexpr Index weathers = 2;  // The outdoor temperature, and the sun in kW a square metre.
constexpr Index day = 24;
constexpr Index week = 7 * day;
constexpr Index forecast_hours = 2 * day;
constexpr double sensor_noise = 0.05;
constexpr double too_warm = 24;
inline const Vector heater_power{{5, 3.5, 3}};

inline bool is_night(Index hour) { return hour % day < 6; }

inline double price_at(Index hour) {
  const Index time = hour % day;
  return is_night(hour) ? 0.10 : time >= 16 && time < 20 ? 0.45 : 0.28;
}

/// The least temperature of each room that is comfortable.
inline Vector floor_at(Index hour) {
  const Index time = hour % day;
  return time >= 7 && time <= 22 ? Vector{{21, 20, 18}} : Vector{{17, 16, 18}};
}

/// A column for each coming hour: its weather as forecast, its price, and the floor at its end.
struct Outlook {
  Matrix weather;
  Matrix prices;
  Matrix floors;
};

// What no controller here is told.

inline const Vector air_capacity{{0.8, 0.6, 0.5}};  // kWh/K, with the furniture
inline const Vector wall_capacity{{7, 5, 4}};
inline const Vector air_to_wall{{0.40, 0.30, 0.25}};  // kW/K
inline const Vector wall_to_outdoors{{0.030, 0.025, 0.020}};
inline const Vector leakage{{0.014, 0.010, 0.009}};  // kW/K^1.5: warm air drives its own draught
inline const Vector window_area{{7, 3, 2}};          // m^2
constexpr double room_to_room = 0.06;                // kW/K
constexpr double sun_on_walls = 0.6;                 // The rest warms the air at once.
constexpr int steps_an_hour = 2;

/// A random series that is normal, and is correlated from one hour to the next.
struct Drift {
  double mean;
  double deviation;
  double correlation;

  [[nodiscard]] Matrix draw(Index rows, Index hours, kmpc::RandomStream& random) const {
    Matrix series(rows, hours);
    for (Index row = 0; row < rows; ++row) {
      double value = random.normal();
      for (double& entry : series.row(row)) {
        entry = mean + deviation * value;
        value = correlation * value + std::sqrt(1 - correlation * correlation) * random.normal();
      }
    }
    return series;
  }
};

/// The heat of people and appliances in a room, which nobody measures.
constexpr Drift stray_heat{0.15, 0.05, 0.7};

/// The state is the air of each room and then its walls. The input is the heat released in each
/// room and then the weather.
inline Vector warming(const Vector& state, const Vector& input) {
  const double outdoors = input[rooms];
  Vector rates(2 * rooms);
  for (Index i = 0; i < rooms; ++i) {
    const double air = state[i];
    const double wall = state[rooms + i];
    const double sun = window_area[i] * input[rooms + 1];
    const double stored = air_to_wall[i] * (air - wall);
    const double draught = leakage[i] * (air - outdoors) * std::sqrt(std::abs(air - outdoors));
    const double beside = state[std::max<Index>(i - 1, 0)] + state[std::min(i + 1, rooms - 1)];
    const double shared = room_to_room * (beside - 2 * air);
    const double lost = wall_to_outdoors[i] * (wall - outdoors);
    rates[i] = (input[i] + (1 - sun_on_walls) * sun + shared - stored - draught) / air_capacity[i];
    rates[rooms + i] = (sun_on_walls * sun + stored - lost) / wall_capacity[i];
  }
  return rates;
}

/// All that chance decides, drawn beforehand so that every controller meets the same winter.
class Winter {
 public:
  static constexpr Index length = 12 * week;

  explicit Winter(std::uint64_t seed) {
    kmpc::RandomStream random(seed);
    stray = stray_heat.draw(rooms, length, random);
    noise = Drift{0, sensor_noise, 0}.draw(rooms, length, random);
    mildness_ = Drift{3, 4, 0.985}.draw(1, length, random);
    clearness_ = Drift{0, 2, 0.93}.draw(1, length, random);
    mildness_error_ = Drift{0, 1.5, 0.9}.draw(1, length, random);
    clearness_error_ = Drift{0, 1.4, 0.9}.draw(1, length, random);
  }

  /// The weather of an hour, as it is forecast `lead` hours before that hour ends. The error grows
  /// with the root of the lead, and forecasts of one hour err in the same direction.
  [[nodiscard]] Vector weather(Index hour, Index lead = 0) const {
    if (hour >= length) {
      throw std::out_of_range("the simulated winter is over");
    }
    const double doubt = std::sqrt(static_cast<double>(lead) / day);
    const double angle = 2 * std::numbers::pi * (static_cast<double>(hour % day) + 0.5) / day;
    const double afternoon = -std::cos(angle - std::numbers::pi / 4);
    const double clear_sky = std::max(0.0, -std::cos(angle) - 0.5);  // from 8:00 to 16:00
    const double clearness = clearness_(hour) + doubt * clearness_error_(hour);
    return Vector{{mildness_(hour) + doubt * mildness_error_(hour) + 3 * afternoon,
                   clear_sky * (0.15 + 0.85 / (1 + std::exp(-clearness)))}};
  }

  [[nodiscard]] Outlook outlook(Index hour, Index hours = forecast_hours) const {
    Outlook ahead{Matrix(weathers, hours), Matrix(rooms, hours), Matrix(rooms, hours)};
    for (Index k = 0; k < hours; ++k) {
      ahead.weather.col(k) = weather(hour + k, k + 1);
      ahead.prices.col(k).fill(price_at(hour + k));
      ahead.floors.col(k) = floor_at(hour + k + 1);
    }
    return ahead;
  }

  Matrix stray;
  Matrix noise;

 private:
  Matrix mildness_;
  Matrix clearness_;
  Matrix mildness_error_;
  Matrix clearness_error_;
};

/// A column for each hour: the readings at its start, and the heat and weather during it.
struct Log {
  Matrix readings;
  Matrix heat;
  Matrix weather;
  /// For scoring alone: the true state at the hour's end.
  Matrix truth;
  double bill = 0;
  double night_heat = 0;
  /// How far each room ended each hour below its floor, in sum.
  double kelvin_hours = 0;
};

struct House {
  Winter winter;
  Index hour = 0;
  Vector state{{19, 19, 18, 18, 18, 17}};

  [[nodiscard]] Vector read() const { return state.head(rooms) + winter.noise.col(hour); }

  /// Each hour, `controller.decide(readings, outlook)` returns the heat, and afterwards
  /// `controller.record(heat, weather)` is told the weather that really came.
  template <class Controller>
  Log run(Controller&& controller, Index hours) {
    kmpc::OdeSimulator physics(
        &warming, {.states = 2 * rooms, .inputs = rooms + weathers, .steps = steps_an_hour});
    kmpc::RandomStream unused(0);
    Log log{Matrix(rooms, hours), Matrix(rooms, hours), Matrix(weathers, hours),
            Matrix(2 * rooms, hours)};
    Vector input(rooms + weathers);
    for (Index k = 0; k < hours; ++k, ++hour) {
      const Vector weather = winter.weather(hour);
      const Vector readings = read();
      const Vector heat = controller.decide(readings, winter.outlook(hour));
      input << heat + winter.stray.col(hour), weather;
      physics.advance(state, input, unused);
      controller.record(heat, weather);

      log.readings.col(k) = readings;
      log.heat.col(k) = heat;
      log.weather.col(k) = weather;
      log.truth.col(k) = state;
      log.bill += price_at(hour) * heat.sum();
      log.night_heat += is_night(hour) ? heat.sum() : 0;
      log.kelvin_hours += (floor_at(hour + 1) - state.head(rooms)).cwiseMax(0).sum();
    }
    return log;
  }
};

/// A proportional-integral thermostat in each room, which starts to warm it three hours early.
class Thermostat {
 public:
  Thermostat() = default;

  /// One that also experiments, so that its log shows what the heaters do. About twice a day it
  /// moves a room's set point, which stirs the slow walls. Each hour it adds a little to the heat
  /// or takes a little away, since a heater that only follows the readings reveals nothing.
  explicit Thermostat(std::uint64_t seed) : experiments_(true), random_(seed, 1) {}

  Vector decide(const Vector& readings, const Outlook& ahead) {
    constexpr double proportional = 0.15;  // shares of the heater's power for each kelvin
    constexpr double integral = 0.1;
    Vector heat(rooms);
    for (Index i = 0; i < rooms; ++i) {
      if (experiments_ && random_.below(day / 2) == 0) {
        margin_[i] = random_.uniform(-1.5, 3);
      }
      const double error = ahead.floors.row(i).head(3).maxCoeff() + margin_[i] - readings[i];
      steady_[i] = std::clamp(steady_[i] + integral * error, 0.0, 1.0);
      const double dither = experiments_ ? random_.uniform(-0.3, 0.3) : 0;
      heat[i] = heater_power[i] * std::clamp(steady_[i] + proportional * error + dither, 0.0, 1.0);
    }
    return heat;
  }

  void record(const Vector& /*heat*/, const Vector& /*weather*/) {}

 private:
  bool experiments_ = false;
  kmpc::RandomStream random_{0};
  Vector margin_ = Vector::Constant(rooms, 0.2);
  Vector steady_ = Vector::Constant(rooms, 0.4);
};

/// Writes tables for the command: a log that ends with the present readings, and the outlook.
inline void write_tables(const std::filesystem::path& folder, const Log& log, const House& home) {
  const auto rows = [](const Matrix& columns) {
    std::ostringstream text;
    text << columns.transpose().format({6, Eigen::DontAlignCols, ","});
    return text.str();
  };
  const auto write = [&](const char* name, const std::string& header, const std::string& body) {
    if (!(std::ofstream(folder / name) << header << '\n' << body << '\n' << std::flush)) {
      throw std::runtime_error("cannot write " + (folder / name).string());
    }
  };
  const std::string sensors = "living,study,bedroom";
  const std::string heaters = "heat_living,heat_study,heat_bedroom";
  Matrix past(2 * rooms + weathers, log.heat.cols());
  past << log.readings, log.heat, log.weather;
  const std::string present = rows(home.read()) + std::string(rooms + weathers, ',');
  const Outlook ahead = home.winter.outlook(home.hour);

  std::filesystem::create_directories(folder);
  write("log.csv", sensors + ',' + heaters + ",outdoors,sun", rows(past) + '\n' + present);
  write("forecast.csv", "outdoors,sun", rows(ahead.weather));
  write("prices.csv", heaters, rows(ahead.prices));
  write("floors.csv", sensors, rows(ahead.floors));
  write("power.csv", heaters, rows(heater_power));
}

}  // namespace house
