"""Controls a plant that kmpc did not write: epiworld's agent-based SIS, in discrete days.

    pip install epiworldpy
    python3 examples/agent_based_plant.py build/release/bin/kmpc

It records one history under random protection, fits a model to it without being told the graph,
and answers each day's test results through `kmpc control --follow`.
"""

import argparse
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import epiworldpy

AGENTS = 100
CONTACTS = 300
TRANSMISSION = 0.1
RECOVERY = 0.2
# Protection u, from 0 to 1, lowers an agent's chance of infection by the share u.
PROTECTED = 35
DAYS = 40
SENSITIVITY = 0.8
SPECIFICITY = 0.98
START = 0.5

Results = list[int | None]
Policy = Callable[[Results], list[float]]


def draw_contacts(seed: int) -> list[tuple[int, int]]:
    pairs = [(a, b) for a in range(AGENTS) for b in range(a)]
    return random.Random(seed).sample(pairs, CONTACTS)


def run_plant(
    contacts: list[tuple[int, int]],
    decide: Callable[[list[int]], list[float]],
    days: int,
    seed: int,
) -> int:
    """Runs the simulator, which asks for protection each day, and returns the new infections."""
    plant = epiworldpy.epimodels.ModelSIS("virus", START, TRANSMISSION, RECOVERY)
    plant.verbose_off()
    plant.agents_from_edgelist(*zip(*contacts, strict=True), AGENTS, False)
    history: list[list[int]] = []
    # Each agent carries a tool, whose strength is a parameter that can change from day to day.
    for agent in range(AGENTS):
        plant.add_param(1.0, f"protection {agent}")
        tool = epiworldpy.Tool(f"protection {agent}", 0.0, True)
        tool.set_susceptibility_reduction(f"protection {agent}")
        tool.set_distribution(lambda own, model, i=agent: model.get_agent(i).add_tool(model, own))
        plant.add_tool(tool)

    def end_of_day(model: epiworldpy.Model) -> None:
        history.append(list(model.get_agents_states()))
        for agent, protection in enumerate(decide(history[-1])):
            model.set_param(f"protection {agent}", protection)

    plant.add_globalevent(end_of_day)
    plant.run(days + 1, seed)  # Nobody is infected on the first day, before anyone has looked.
    steps = zip(history, history[1:], strict=False)
    return sum(now > before for old, new in steps for before, now in zip(old, new, strict=True))


def csv_line(cells: Iterable[object]) -> str:
    return ",".join("" if cell is None else str(cell) for cell in cells) + "\n"


def learn(kmpc: str, contacts: list[tuple[int, int]], days: int, folder: Path) -> Path:
    chance = random.Random(1)
    states, inputs = [csv_line(range(AGENTS))], [csv_line(range(AGENTS))]

    def try_protection(state: list[int]) -> list[float]:
        protection = [float(chance.random() < 0.25) for _ in range(AGENTS)]
        states.append(csv_line(state))
        inputs.append(csv_line(protection))
        return protection

    run_plant(contacts, try_protection, days, seed=0)
    (folder / "X.csv").write_text("".join(states))
    (folder / "U.csv").write_text("".join(inputs))
    model = folder / "model.json"
    data = ["--series", str(folder / "X.csv"), "--inputs", str(folder / "U.csv")]
    subprocess.run([kmpc, "fit", *data, "--method", "network", "--out", model], check=True)
    return model


class Controller:
    """`kmpc control --follow`: a header, and then a row of inputs for each row of results."""

    def __init__(self, kmpc: str, model: Path) -> None:
        test = ["--sensitivity", str(SENSITIVITY), "--specificity", str(SPECIFICITY)]
        problem = ["--prior", str(START), "--budget", str(PROTECTED), "--whole", "--horizon", "8"]
        self.process = subprocess.Popen(
            [kmpc, "control", model, "--follow", *test, *problem],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.ask(range(AGENTS))

    def ask(self, cells: Iterable[object]) -> list[str]:
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write(csv_line(cells))
        self.process.stdin.flush()
        answer = self.process.stdout.readline()
        if not answer or answer.startswith("error"):
            raise RuntimeError(f"the controller answered {answer!r}")
        return answer.split(",")

    def __call__(self, results: Results) -> list[float]:
        return [float(cell) for cell in self.ask(results)]

    def __del__(self) -> None:
        self.process.communicate()


def simple_rule(
    contacts: list[tuple[int, int]], score: Callable[[float, float, int], float]
) -> Policy:
    """Knows the graph, and protects by score(own result, neighbours' results, degree).

    Each agent counts as its last test showed, fading towards the mean of all.
    """
    neighbours: list[list[int]] = [[] for _ in range(AGENTS)]
    for a, b in contacts:
        neighbours[a].append(b)
        neighbours[b].append(a)
    last = [START] * AGENTS

    def policy(results: Results) -> list[float]:
        mean = statistics.mean(last)
        for agent, result in enumerate(results):
            faded = last[agent] + RECOVERY * (mean - last[agent])
            last[agent] = faded if result is None else result
        scores = [
            score(last[agent], sum(last[other] for other in around), len(around))
            for agent, around in enumerate(neighbours)
        ]
        chosen = sorted(range(AGENTS), key=scores.__getitem__)[-PROTECTED:]
        return [float(agent in chosen) for agent in range(AGENTS)]

    return policy


def infections(contacts: list[tuple[int, int]], policy: Policy, tested: float, seed: int) -> int:
    chance = random.Random(seed)

    def test(infected: int) -> int | None:
        result = int(chance.random() < (SENSITIVITY if infected else 1 - SPECIFICITY))
        return result if chance.random() < tested else None

    return run_plant(contacts, lambda state: policy([test(x) for x in state]), DAYS, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kmpc", help="the kmpc command")
    parser.add_argument("--history", type=int, default=3000, help="days to record")
    parser.add_argument("--outbreaks", type=int, default=20)
    parser.add_argument("--tested", type=float, default=0.3, help="share tested each day")
    parser.add_argument("--seed", type=int, default=1, help="draws the graph")
    given = parser.parse_args()
    contacts = draw_contacts(given.seed)
    with tempfile.TemporaryDirectory() as folder:
        model = learn(given.kmpc, contacts, given.history, Path(folder))
        policies: dict[str, Callable[[], Policy]] = {
            "no control": lambda: lambda _results: [0.0] * AGENTS,
            "highest degree": lambda: simple_rule(contacts, lambda _own, _near, degree: degree),
            "most exposed": lambda: simple_rule(contacts, lambda own, near, _: (1 - own) * near),
            "exposed, by degree": lambda: simple_rule(
                contacts, lambda own, near, degree: (1 - own) * near * degree
            ),
            "kmpc": lambda: Controller(given.kmpc, model),
        }
        print(f"new infections in {DAYS} days: mean and standard error")
        for name, make in policies.items():
            counts = [
                infections(contacts, make(), given.tested, seed + 1)
                for seed in range(given.outbreaks)
            ]
            error = statistics.stdev(counts) / len(counts) ** 0.5
            print(f"{name:20}{statistics.mean(counts):7.1f}{error:6.1f}")


if __name__ == "__main__":
    main()
