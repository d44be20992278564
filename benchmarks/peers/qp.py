"""Times kmpc's QP solver beside DAQP and PIQP, on the same problems in one run.

Each solver is read by its own timer, and each time is the least of several runs on one thread.
Cold includes set-up. Warm is a solve after the gradient has changed; it counts the update for kmpc
and PIQP, but not for DAQP, which does not time it. A ratio is the other's time over kmpc's.
Exits with 1 if a build of kmpc gives a wrong result.
"""

from __future__ import annotations

import argparse
import importlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
TOLERANCE = 1e-6
WARM_STEPS = 10
# The solvers take turns, so that a busy spell of the machine does not fall on one alone.
TURNS = 3


@dataclass(frozen=True)
class Problem:
    hessian: Array
    gradient: Array
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array

    def objective(self, x: Array) -> float:
        return float(x @ self.hessian @ x / 2 + self.gradient @ x)

    def violation(self, x: Array) -> float:
        ax = self.rows @ x
        gaps = [self.lower - x, x - self.upper, self.row_lower - ax, ax - self.row_upper]
        return float(np.concatenate(gaps).max(initial=0.0))


@dataclass(frozen=True)
class Run:
    """A series of problems that share their matrices: seconds and x (None on failure) for each."""

    setup: float
    solves: list[float]
    points: list[Array | None]

    def phases(self) -> dict[str, float]:
        times = {"cold": self.setup + self.solves[0], "cold, no set-up": self.solves[0]}
        if len(self.solves) > 1:
            times["warm"] = statistics.fmean(self.solves[1:])
        return times


Solver = Callable[[Sequence[Problem]], Run]


def read_problem(path: Path) -> Problem:
    try:
        words = iter(path.read_text().split())

        def take(count: int) -> Array:
            return np.array([float(next(words)) for _ in range(count)])

        def triplets(shape: tuple[int, int]) -> Array:
            matrix = np.zeros(shape)
            i, j, values = take(3 * int(next(words))).reshape(-1, 3).T
            matrix[i.astype(int), j.astype(int)] = values
            return matrix

        n, m, _ = (int(value) for value in take(3))
        gradient, lower, upper, row_lower, row_upper = (take(size) for size in (n, n, n, m, m))
        hessian = triplets((n, n))
        return Problem(hessian, gradient, lower, upper, triplets((m, n)), row_lower, row_upper)
    except (OSError, ValueError, IndexError, StopIteration) as error:
        print(f"cannot read {path}: {str(error) or 'it ends early'}", file=sys.stderr)
        raise SystemExit(2) from error


def write_problem(problem: Problem, path: Path) -> None:
    lines = [f"{problem.gradient.size} {problem.row_lower.size}", "0"]
    vectors = problem.gradient, problem.lower, problem.upper, problem.row_lower, problem.row_upper
    lines += [" ".join(map(repr, vector.tolist())) for vector in vectors]
    for matrix in problem.hessian, problem.rows:
        i, j = np.nonzero(matrix)
        lines.append(str(i.size))
        lines += map("{} {} {!r}".format, i.tolist(), j.tolist(), matrix[i, j].tolist())
    path.write_text("\n".join(lines) + "\n")


def paper_series(budget: bool) -> list[Problem]:
    """The shape of the paper's problems: 3 stages of 100 inputs between 0 and 1.

    The minimum-cost H has condition number 5, and about 70% of the bounds are active. From one
    step to the next, each entry of the gradient moves by about a tenth of the entries' spread.
    """
    random = np.random.default_rng(1)
    stages, inputs = 3, 100
    n = stages * inputs
    if budget:
        hessian, rows = np.zeros((n, n)), np.eye(stages).repeat(inputs, axis=1)
        gradient = -random.uniform(0.1, 1, n)
    else:
        response = random.standard_normal((n, n))
        response *= math.sqrt(2.4) / np.linalg.norm(response, 2)
        hessian, rows = 0.6 * np.eye(n) + response.T @ response, np.zeros((0, n))
        gradient = -hessian @ np.full(n, 0.5) + 1.45 * random.standard_normal(n)
    limits = np.full(len(rows), -np.inf), np.full(len(rows), 0.7 * inputs)
    series = [Problem(hessian, gradient, np.zeros(n), np.ones(n), rows, *limits)]
    for _ in range(WARM_STEPS):
        change = 0.1 * gradient.std() * random.standard_normal(n)
        series.append(replace(series[0], gradient=series[-1].gradient + change))
    return series


def state_row_series(count: int) -> list[Problem]:
    """The minimum-cost problem with dense rows that u = 1/2 just meets and its optimum breaks."""
    series = paper_series(budget=False)[:4]
    gradient = series[0].gradient
    rows = np.random.default_rng(2).standard_normal((count, gradient.size)) - 0.2 * gradient
    lower, upper = np.full(count, -np.inf), rows.sum(axis=1) / 2
    return [replace(step, rows=rows, row_lower=lower, row_upper=upper) for step in series]


def run_kmpc(program: Path, paths: Sequence[Path], repeats: int) -> Run:
    command = [str(program), "--repeats", str(repeats), "--json", *map(str, paths)]
    first = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    steps = [first, *first["next"]]
    points = [np.array(step["x"], float) if step["status"] == "optimal" else None for step in steps]
    return Run(first["setup_seconds"], [step["solve_seconds"] for step in steps], points)


def run_daqp(series: Sequence[Problem]) -> Run:
    first = series[0]
    # DAQP reads limits beyond the rows as bounds. Absent bounds are left out, which saves it time.
    bounded = any(np.isfinite([p.lower, p.upper]).any() for p in series)

    def limits(p: Problem) -> dict[str, Array]:
        skip = 0 if bounded else p.gradient.size
        return {
            "bupper": np.concatenate([p.upper, p.row_upper])[skip:].clip(max=1e30),
            "blower": np.concatenate([p.lower, p.row_lower])[skip:].clip(min=-1e30),
        }

    held = limits(first)
    sense = np.where(held["bupper"] == held["blower"], 5, 0).astype(np.intc)
    daqp = importlib.import_module("daqp")
    model = daqp.Model()
    data = first.gradient.copy(), first.rows.copy()
    flag, setup = model.setup(first.hessian.copy(), *data, sense=sense.copy(), **held)
    if flag < 0:
        return Run(setup, [math.inf] * len(series), [None] * len(series))
    solves, points = [], []
    for step, problem in enumerate(series):
        if step > 0:
            model.update(f=problem.gradient.copy(), **limits(problem))
        x, _, flag, info = model.solve()
        solves.append(info["solve_time"])
        points.append(np.array(x) if flag > 0 else None)
    if not first.hessian.any():
        # Only the one-call interface has DAQP's LP mode. Its cold solve counts if it is faster.
        x, _, flag, info = daqp.solve(None, *data, sense=sense, **held)
        if flag > 0 and info["setup_time"] + info["solve_time"] < setup + solves[0]:
            setup, solves[0], points[0] = info["setup_time"], info["solve_time"], np.array(x)
    return Run(setup, solves, points)


def run_piqp(series: Sequence[Problem]) -> Run:
    piqp = importlib.import_module("piqp")
    first = series[0]
    equal = np.all([p.row_lower == p.row_upper for p in series], axis=0)

    def vectors(p: Problem) -> dict[str, Any]:
        limits = {"h_l": p.row_lower[~equal], "h_u": p.row_upper[~equal], "b": p.row_upper[equal]}
        return {"c": p.gradient, "x_l": p.lower, "x_u": p.upper, **limits}

    solver = piqp.DenseSolver()
    solver.settings.compute_timings = True
    matrices = {"P": first.hessian, "A": first.rows[equal], "G": first.rows[~equal]}
    solver.setup(**{name: np.asfortranarray(m) for name, m in matrices.items()}, **vectors(first))
    solves, points = [], []
    for step, problem in enumerate(series):
        if step > 0:
            solver.update(**vectors(problem))
        solved = solver.solve() == piqp.PIQP_SOLVED
        info = solver.result.info
        solves.append(info.solve_time + (info.update_time if step > 0 else 0))
        points.append(np.array(solver.result.x) if solved else None)
    return Run(solver.result.info.setup_time, solves, points)


def available_peers() -> dict[str, Solver]:
    peers: dict[str, Solver] = {}
    for name, solver in ("DAQP", run_daqp), ("PIQP", run_piqp):
        try:
            importlib.import_module(name.lower())
            peers[name] = solver
        except ImportError as error:
            print(f"{name} cannot be imported, and is left out: {error}")
    return peers


def fastest(runs: Sequence[Run]) -> Run:
    solves = [min(times) for times in zip(*(run.solves for run in runs), strict=True)]
    return Run(min(run.setup for run in runs), solves, runs[0].points)


def failures(series: Sequence[Problem], runs: dict[str, Run]) -> set[str]:
    """The solvers that miss, at some step, the best feasible objective that any has found."""
    failed: set[str] = set()
    for step, problem in enumerate(series):
        values = {
            name: problem.objective(x)
            for name, run in runs.items()
            if (x := run.points[step]) is not None and problem.violation(x) <= TOLERANCE
        }
        best = min(values.values(), default=0.0)
        worst_allowed = best + TOLERANCE * max(1, abs(best))
        failed |= {name for name in runs if not values.get(name, math.inf) <= worst_allowed}
    return failed


@dataclass
class Comparison:
    programs: dict[str, Path]
    repeats: int
    peers: dict[str, Solver]
    wrong: bool = False

    def others(self) -> list[str]:
        return [*self.peers, *(name for name in self.programs if name != "kmpc")]

    def measure(self, name: str, series: Sequence[Problem]) -> dict[str, dict[str, float]]:
        """Seconds by solver and phase, for the solvers whose results agree."""
        trials: dict[str, list[Run]] = {key: [] for key in [*self.programs, *self.peers]}
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{step}.qp") for step in range(len(series))]
            for problem, path in zip(series, paths, strict=True):
                write_problem(problem, path)
            for _ in range(TURNS):
                for build, program in self.programs.items():
                    trials[build].append(run_kmpc(program, paths, self.repeats))
                for peer, solver in self.peers.items():
                    trials[peer] += [solver(series) for _ in range(self.repeats)]
        runs = {key: fastest(found) for key, found in trials.items()}
        failed = failures(series, runs)
        for solver_name in sorted(failed):
            print(f"{name}: {solver_name} fails or disagrees, and is left out")
        self.wrong = self.wrong or not failed.isdisjoint(self.programs)
        return {key: run.phases() for key, run in runs.items() if key not in failed}

    def report(self, title: str, group: dict[str, list[Problem]]) -> None:
        """Prints geometric means. A ratio is over the problems that both solvers got right."""
        timed = [self.measure(name, series) for name, series in group.items()]
        timed = [times for times in timed if "kmpc" in times]
        for phase in timed[0]["kmpc"] if timed else ():
            ours = statistics.geometric_mean(times["kmpc"][phase] for times in timed)
            line = f"{title:<22}{phase:<17}{ours * 1e6:>10.1f}"
            for peer in self.others():
                pairs = [(t[peer][phase], t["kmpc"][phase]) for t in timed if peer in t]
                if pairs:
                    time = statistics.geometric_mean(theirs for theirs, _ in pairs)
                    ratio = statistics.geometric_mean(theirs / own for theirs, own in pairs)
                    line += f"{time * 1e6:>12.1f}{ratio:>8.2f}"
                else:
                    line += f"{'-':>12}{'-':>8}"
            print(line, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qp_suite", type=Path, help="the program")
    parser.add_argument(
        "paths",
        type=Path,
        nargs="*",
        help="the data folder that holds qp/mpc (default: $KMPC_DATA_DIR), and more .qp files;"
        " consecutive files with the same matrices are one warm-started series",
    )
    parser.add_argument("--repeats", type=int, default=8, help="runs in a turn (default 8)")
    parser.add_argument(
        "--beside",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "PROGRAM"),
        help="another build of qp_suite to compare with",
    )
    arguments = parser.parse_intermixed_args()
    if not arguments.qp_suite.is_file() or arguments.repeats < 1:
        parser.error("qp_suite must be the built program, and --repeats at least 1")
    folders = [path for path in arguments.paths if path.is_dir()]
    if data := os.environ.get("KMPC_DATA_DIR"):
        folders.append(Path(data))
    extra: list[tuple[str, list[Problem]]] = []
    for path in (path for path in arguments.paths if not path.is_dir()):
        problem = read_problem(path)
        last = extra[-1][1][0] if extra else None
        if last and all(
            map(np.array_equal, (last.hessian, last.rows), (problem.hessian, problem.rows))
        ):
            extra[-1][1].append(problem)
        else:
            extra.append((path.stem, [problem]))

    builds = [("kmpc", arguments.qp_suite), *arguments.beside]
    programs = {name: Path(program).resolve() for name, program in builds}
    comparison = Comparison(programs, arguments.repeats, available_peers())
    heading = "".join(f"{peer + ' us':>12}{'ratio':>8}" for peer in comparison.others())
    print(f"{'problem':<22}{'phase':<17}{'kmpc us':>10}{heading}")
    paper = [
        ("minimum-cost QP", paper_series(False)),
        ("with 30 state rows", state_row_series(30)),
        ("budget LP", paper_series(True)),
    ]
    for name, series in paper + extra:
        comparison.report(name, {name: series})
    if mpc := sorted(folders[0].glob("qp/mpc/*.qp")) if folders else []:
        comparison.report(f"MPC set, mean of {len(mpc)}", {p.stem: [read_problem(p)] for p in mpc})
    else:
        print("The MPC set is left out: give the data folder that holds qp/mpc.")
    return 1 if comparison.wrong else 0


if __name__ == "__main__":
    sys.exit(main())
