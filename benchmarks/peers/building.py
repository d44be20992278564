"""The tutorial's house: kmpc on a learned model, beside do-mpc on the true equations.

Both get the same winter, sensors, forecasts, costs, limits and horizon. building_study.cpp runs
kmpc and prints all of these. do-mpc is also told every constant of the house and of its noise.
"""

from __future__ import annotations

import json
import subprocess
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from harness import Array, Harness, peer

# The tutorial was designed on seeds below 100.
SEEDS = range(101, 107)
ROOMS = 3
# The rows of a stage of the outlook.
WEATHER, PRICES, FLOORS = slice(0, 2), slice(2, 5), slice(5, 8)
PEER = "do-mpc"
TARGET = 0.05
# A lack of twice the sensors' noise is one that they can show.
CLEARLY = 0.1
OURS = ("kmpc", "kmpc, no draughts", "kmpc, no forecast", "kmpc, no preview", "thermostat")
FIGURES = ("bill", "hours cold", f"by over {CLEARLY} K", "K h cold", "whole cost")

Case = dict[str, Array]


@dataclass
class Run:
    """A row for each hour: the heat during it, and the true state at its end."""

    heat: Array
    truth: Array
    seconds: float
    troubles: int


def load(harness: Harness, seed: int) -> Case:
    program = harness.program.with_name("building_study")
    printed = subprocess.run([str(program), str(seed)], check=True, stdout=subprocess.PIPE).stdout
    case = {name: np.squeeze(np.array(value, float)) for name, value in json.loads(printed).items()}
    case["outlooks"] = case["outlooks"].reshape(-1, int(case["horizon"]), FLOORS.stop)
    return case


def true_equations(case: Case) -> Any:
    """One hour of the house. The state is the air, the walls and the stray heat of each room."""
    casadi = peer("casadi")
    known = {name: casadi.DM(value) for name, value in case.items() if value.size <= ROOMS}
    state = casadi.SX.sym("state", 3 * ROOMS)
    heat = casadi.SX.sym("heat", ROOMS)
    weather = casadi.SX.sym("weather", 2)
    stray = state[2 * ROOMS :]

    def warming(temperatures: Any) -> Any:
        air, wall = temperatures[:ROOMS], temperatures[ROOMS:]
        sun = known["window_area"] * weather[1]
        on_walls = known["sun_on_walls"] * sun
        stored = known["air_to_wall"] * (air - wall)
        excess = air - weather[0]
        draught = known["leakage"] * excess * casadi.sqrt(casadi.fabs(excess))
        shared = known["room_to_room"] * (air[[0, 0, 1]] + air[[1, 2, 2]] - 2 * air)
        lost = known["wall_to_outdoors"] * (wall - weather[0])
        return casadi.vertcat(
            (heat + stray + sun - on_walls + shared - stored - draught) / known["air_capacity"],
            (on_walls + stored - lost) / known["wall_capacity"],
        )

    end = state[: 2 * ROOMS]
    step = 1 / float(case["steps_an_hour"])
    for _ in range(int(case["steps_an_hour"])):
        first = warming(end)
        second = warming(end + step / 2 * first)
        third = warming(end + step / 2 * second)
        end = end + step / 6 * (first + 2 * (second + third) + warming(end + step * third))
    later_stray = known["stray_mean"] + known["stray_correlation"] * (stray - known["stray_mean"])
    return casadi.Function("hour", [state, heat, weather], [casadi.vertcat(end, later_stray)])


def advance(case: Case, equations: Any, hour: int, state: Array, heat: Array) -> Array:
    end = equations(np.r_[state, case["stray"][hour]], heat, case["weather"][hour])
    return np.array(end.full().ravel()[: 2 * ROOMS])


class ExtendedKalmanFilter:
    """On the true equations and the true noise. It has read the whole log when control starts."""

    def __init__(self, case: Case, equations: Any) -> None:
        self.slopes = equations.factory("slopes", equations.name_in(), ["o0", "jac:o0:i0"])
        self.sensors = case["sensor_noise"] ** 2 * np.eye(ROOMS)
        fresh = case["stray_deviation"] ** 2 * (1 - case["stray_correlation"] ** 2)
        self.noise = np.diag(np.repeat([0, 0, fresh], ROOMS))
        self.mean = np.r_[np.tile(case["log/readings"][0], 2), np.full(ROOMS, case["stray_mean"])]
        self.covariance = np.eye(3 * ROOMS)
        log = case["log/readings"], case["log/heat"], case["log/weather"]
        for readings, heat, weather in zip(*log, strict=True):
            self.correct(readings)
            self.predict(heat, weather)

    def correct(self, readings: Array) -> None:
        seen = self.covariance[:ROOMS]
        gain = np.linalg.solve(seen[:, :ROOMS] + self.sensors, seen).T
        self.mean = self.mean + gain @ (readings - self.mean[:ROOMS])
        covariance = self.covariance - gain @ seen
        self.covariance = (covariance + covariance.T) / 2

    def predict(self, heat: Array, weather: Array) -> None:
        mean, slopes = (value.full() for value in self.slopes(self.mean, heat, weather))
        self.mean = mean.ravel()
        self.covariance = slopes @ self.covariance @ slopes.T + self.noise


def controller(case: Case, equations: Any) -> tuple[Any, Any]:
    """do-mpc's controller, and the table from which it reads the outlook."""
    casadi = peer("casadi")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It lists the optional features that are not installed.
        do_mpc = peer("do_mpc")
    model = do_mpc.model.Model("discrete")
    state = model.set_variable("_x", "state", (3 * ROOMS, 1))
    heat = model.set_variable("_u", "heat", (ROOMS, 1))
    # do-mpc's own soft limits have no quadratic penalty, so the slack is an input.
    model.set_variable("_u", "slack", (ROOMS, 1))
    outlook = model.set_variable("_tvp", "outlook", (FLOORS.stop, 1))
    model.set_rhs("state", equations(state, heat, outlook[WEATHER]))
    model.setup()
    # The set-up replaces the symbols.
    heat, slack, outlook = model.u["heat"], model.u["slack"], model.tvp["outlook"]
    end = equations(model.x["state"], heat, outlook[WEATHER])

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon = int(case["horizon"])
    mpc.settings.t_step = 1
    mpc.settings.store_lagr_multiplier = False
    # IPOPT keeps its defaults: its warm start and other barrier rules were no faster here.
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(
        lterm=casadi.dot(outlook[PRICES], heat)
        + float(case["heat_weight"]) * casadi.sumsqr(heat)
        + float(case["penalty"]) * casadi.sum1(slack)
        + float(case["quadratic_penalty"]) * casadi.sumsqr(slack),
        mterm=casadi.DM(0),
    )
    mpc.set_rterm(heat=0, slack=0)
    mpc.bounds["lower", "_u", "heat"] = 0
    mpc.bounds["upper", "_u", "heat"] = case["heater_power"]
    mpc.bounds["lower", "_u", "slack"] = 0
    mpc.set_nl_cons("floor", outlook[FLOORS] - end[:ROOMS] - slack, ub=0)
    mpc.set_nl_cons("ceiling", end[:ROOMS] - slack, ub=float(case["too_warm"]))
    table = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: table)
    mpc.setup()
    return mpc, table


def with_do_mpc(case: Case, exact: bool) -> Run:
    """With `exact`, it is told the air, the walls and the stray heat of the past hour."""
    casadi = peer("casadi")
    equations = true_equations(case)
    mpc, table = controller(case, equations)
    estimator = ExtendedKalmanFilter(case, equations)
    mpc.x0 = estimator.mean
    mpc.set_initial_guess()
    state = case["start"]
    heats, truth, seconds, troubles = [], [], 0.0, 0
    for hour, outlook in enumerate(case["outlooks"]):
        seconds -= time.process_time()
        estimator.correct(state[:ROOMS] + case["noise"][hour])
        surplus = case["stray_correlation"] * (case["earlier_stray"][hour] - case["stray_mean"])
        start = np.r_[state, case["stray_mean"] + surplus] if exact else estimator.mean
        table.master = casadi.DM(np.r_[outlook.ravel(), outlook[-1]])  # The last stage is unused.
        heat = np.clip(mpc.make_step(start).ravel()[:ROOMS], 0, case["heater_power"])
        estimator.predict(heat, case["weather"][hour])
        seconds += time.process_time()
        troubles += not mpc.solver_stats["success"]
        state = advance(case, equations, hour, state, heat)
        heats.append(heat)
        truth.append(state)
    return Run(np.array(heats), np.array(truth), seconds / len(heats), troubles)


def is_same_house(case: Case, run: Run) -> bool:
    """Whether the equations here repeat a run of the simulator in C++."""
    equations = true_equations(case)
    starts = np.vstack([case["start"], run.truth[:-1]])
    ends = [advance(case, equations, k, starts[k], heat) for k, heat in enumerate(run.heat)]
    return bool(np.allclose(ends, run.truth, rtol=0, atol=1e-9))


def score(case: Case, run: Run) -> list[float]:
    """The FIGURES. The last is what both controllers minimise."""
    now, air = case["outlooks"][:, 0], run.truth[:, :ROOMS]
    bill = np.sum(now[:, PRICES] * run.heat)
    lack = np.maximum(now[:, FLOORS] - air, 0)
    miss = lack + np.maximum(air - case["too_warm"], 0)
    charges = case["penalty"] * miss + case["quadratic_penalty"] * miss**2
    cost = bill + np.sum(charges + case["heat_weight"] * run.heat**2)
    return [float(x) for x in (bill, np.sum(lack > 0), np.sum(lack > CLEARLY), lack.sum(), cost)]


def report(scores: dict[str, Array], runs: dict[str, list[Run]]) -> None:
    def show(name: str, cells: list[str]) -> None:
        print(f"  {name:<22}" + "".join(f"{cell:>17}" for cell in cells))

    def spread(values: Array, digits: int) -> list[str]:
        return [f"{x.mean():.{digits}f} ± {x.std(ddof=1):.{digits}f}" for x in values.T]

    show("mean ± deviation", [*FIGURES, "ms a step"])
    for name, figures in scores.items():
        milliseconds = 1e3 * np.median([run.seconds for run in runs[name]])
        show(name, [*spread(figures, 1), f"{milliseconds:.2f}"])
    if PEER not in scores:
        return
    ratios = scores["kmpc"] / scores[PEER]
    of_means = scores["kmpc"].mean(axis=0) / scores[PEER].mean(axis=0)
    print(f"  kmpc over {PEER}")
    show("  of the means", [f"{ratio:.3f}" for ratio in of_means])
    show("  in each winter", spread(ratios, 3))
    show("  least and most", [f"{x.min():.2f} to {x.max():.2f}" for x in ratios.T])
    show(f"  at most {TARGET:.0%} more", ["yes" if x <= 1 + TARGET else "NO" for x in of_means])


def compare(harness: Harness) -> None:
    print(f"The tutorial's house, for two weeks in each of {len(SEEDS)} winters")
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    runs: dict[str, list[Run]] = {}
    scores: dict[str, list[list[float]]] = {}
    for seed in SEEDS:
        case = load(harness, seed)
        found = {
            name: Run(
                case[f"{name}/heat"],
                case[f"{name}/truth"],
                float(case[f"{name}/seconds"]),
                int(case.get(f"{name}/troubles", 0)),
            )
            for name in OURS
        }
        for name, exact in ((PEER, False), (f"{PEER}, exact state", True)):
            if run := harness.attempt(name, with_do_mpc, case, exact):
                found[name] = run
        if PEER in found and not is_same_house(case, found["kmpc"]):
            print(f"  seed {seed}: the house of {PEER} {harness.verdict(PEER, False)}")
        for name, run in found.items():
            if run.troubles:
                print(f"  seed {seed}: {run.troubles} steps of {name} were not optimal")
            runs.setdefault(name, []).append(run)
            scores.setdefault(name, []).append(score(case, run))
    report({name: np.array(x) for name, x in scores.items() if len(x) == len(SEEDS)}, runs)
