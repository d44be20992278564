"""Simulation beside the first release, EoN and FastGEMF, from the same states with the same rates.

A peer's clock runs only inside its simulation call: building its graph and rates is not counted.
kmpc's clock includes setting the rates for each state, and writing out the end states.
"""

from __future__ import annotations

import json
import subprocess
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Array, Harness, peer


@dataclass(frozen=True)
class Work:
    arcs: Any
    states: Array
    inputs: Array
    delta: Array
    period: int
    immunity: bool = False
    """Whether the process is SIR, with 2 for a recovered node, and not SIS."""


@dataclass(frozen=True)
class Outcome:
    seconds: float
    changes: float
    infected: Array
    """The number infected at the end: a row for each state and a column for each run."""


def with_eon(work: Work, runs: int) -> Outcome:
    eon, networkx = peer("EoN"), peer("networkx")
    graph = networkx.DiGraph()
    graph.add_nodes_from((node, {"delta": rate}) for node, rate in enumerate(work.delta.tolist()))
    random = np.random.default_rng(1)
    seconds, changes, infected = 0.0, 0, []
    for state, applied in zip(work.states, work.inputs, strict=True):
        beta = (1 - applied).tolist()
        graph.add_weighted_edges_from((a, b, beta[b]) for a, b in work.arcs.tolist())
        rates: dict[str, Any] = {"tau": beta[0], "gamma": work.delta[0].item()}
        # EoN is faster if it need not look its rates up.
        if np.ptp(applied) > 0:
            rates.update(tau=1.0, transmission_weight="weight")
        if np.ptp(work.delta) > 0:
            rates.update(gamma=1.0, recovery_weight="delta")
        start = np.flatnonzero(state).tolist()
        for _ in range(runs):
            clock = time.perf_counter()
            times, _, counts = eon.fast_SIS(
                graph, initial_infecteds=start, tmax=work.period, rng=random, **rates
            )
            seconds += time.perf_counter() - clock
            changes += len(times) - 1
            infected.append(counts[-1])
    return Outcome(seconds, changes, np.array(infected, dtype=float).reshape(-1, runs))


def with_fastgemf(work: Work, runs: int) -> Outcome:
    """For one state, and rates that are the same on every node."""
    gemf, sparse = peer("fastgemf"), peer("scipy.sparse")
    nodes = work.delta.size
    adjacency = sparse.csr_matrix((np.ones(len(work.arcs)), work.arcs.T), shape=(nodes, nodes))
    names = "SIR" if work.immunity else "SI"
    schema = gemf.ModelSchema(names).define_compartment(list(names)).add_network_layer("contact")
    schema.add_node_transition("recovery", "I", "R" if work.immunity else "S", "delta")
    schema.add_edge_interaction("infection", "S", "I", "I", "contact", "beta")
    model = gemf.ModelConfiguration(schema).add_parameter(
        beta=1 - work.inputs[0, 0], delta=work.delta[0]
    )
    simulation = gemf.Simulation(
        model.get_networks(contact=adjacency),
        initial_condition={"exact": work.states[0].astype(int)},
        stop_condition={"time": work.period},
    )
    seconds, changes, infected = 0.0, 0, []
    for _ in range(runs):
        simulation.reset()
        clock = time.perf_counter()
        while not simulation.stop_condition():
            simulation.forward()
            changes += 1
        seconds += time.perf_counter() - clock
        infected.append(np.sum(simulation.setup.X == 1))
    return Outcome(seconds, changes, np.array([infected], dtype=float))


def compare(harness: Harness, work: Work, runs: int, peers: dict[str, Any], peer_runs: int) -> None:
    for name in "states", "inputs", "delta":
        harness.save(name, np.atleast_2d(getattr(work, name)))
    figures = harness.kmpc("simulate-sir" if work.immunity else "simulate", work.period, runs)
    ours = harness.load("infected")
    rate = figures["changes"] / figures["seconds"]
    print(f"  {'kmpc':<22} {rate / 1e6:8.3f} M changes/s")
    for name, simulate in peers.items():
        if outcome := harness.attempt(name, simulate, work, peer_runs):
            variance = ours.var(axis=1, ddof=1).sum() * (1 / runs + 1 / peer_runs)
            score = (outcome.infected.mean(axis=1) - ours.mean(axis=1)).sum() / np.sqrt(variance)
            theirs = outcome.changes / outcome.seconds
            print(
                f"  {name:<22} {theirs / 1e6:8.3f} M changes/s  ratio {rate / theirs:7.1f}  "
                f"end prevalence {harness.verdict(name, abs(score) < 5)} (z = {score:.1f})"
            )


def arcs_of(harness: Harness, nodes: int) -> Any:
    harness.kmpc("graph", nodes)
    edges = harness.load("edges").astype(int)
    return np.concatenate([edges, edges[:, ::-1]])


def training_work(harness: Harness, samples: int, unequal_delta: bool) -> Work:
    """States and inputs drawn as the paper's training samples are."""
    random = np.random.default_rng(2)
    states = random.random((samples, 100)) < random.random((samples, 1))
    delta = random.uniform(1.5, 2.5, 100) if unequal_delta else np.full(100, 2.0)
    return Work(
        arcs_of(harness, 100), states.astype(float), random.random((samples, 100)), delta, 1
    )


def speed_of(program: Path, workload: str) -> dict[str, float]:
    done = subprocess.run([program, workload], check=True, stdout=subprocess.PIPE)
    figures: dict[str, float] = json.loads(done.stdout)
    return figures


def beside_release(harness: Harness, titles: dict[str, str]) -> None:
    """The two programs take turns, so that a busy machine slows both alike."""
    program = harness.build("simulation_speed")
    release = harness.attempt(
        "the release", partial(harness.build, "simulation_speed", release=True)
    )
    for workload, title in titles.items():
        rival = release if workload.startswith("sis") else None
        turns = [
            (speed_of(program, workload), speed_of(rival, workload) if rival else {})
            for _ in range(3)
        ]
        rate = np.median([ours["rate"] for ours, _ in turns])
        line = f"  {title:<46} {rate / 1e6:6.1f} M changes/s"
        if rival:
            ratio = np.median([ours["rate"] / theirs["rate"] for ours, theirs in turns])
            ours, theirs = turns[0]
            score = (ours["ends"] - theirs["ends"]) / np.hypot(ours["error"], theirs["error"])
            verdict = harness.verdict("the release", abs(score) < 6)
            line += f"  {ratio:4.1f} times the release, which {verdict} (t = {score:.1f})"
        print(line)


def small(harness: Harness) -> None:
    print("100 nodes, one thread")
    beside_release(
        harness,
        {
            "sis-training": "SIS, unequal rates, 10 runs from each state",
            "sis-long": "SIS, unequal rates, one long run",
            "sir-training": "SIR, unequal rates, 10 runs from each state",
            "sir-outbreak": "SIR, whole outbreaks from 5% infected",
        },
    )
    print("SIS batch, 100 nodes, unequal rates, 400 states with 10 runs each, one thread")
    work = training_work(harness, 400, True)
    compare(harness, work, 10, {"EoN fast_SIS": with_eon}, 10)
    print("The same with equal rates, beta = 0.5")
    work = replace(work, inputs=np.full_like(work.inputs, 0.5), delta=np.full_like(work.delta, 2.0))
    compare(harness, work, 10, {"EoN fast_SIS": with_eon}, 10)


def large(harness: Harness) -> None:
    print("100,000 nodes, one thread")
    beside_release(
        harness, {"sis-large": "SIS, beta = 0.5", "sis-large-unequal": "SIS, unequal rates"}
    )
    print("SIS, 100,000 nodes, beta = 0.5, from half infected to time 2, one thread")
    nodes = 100_000
    states = (np.random.default_rng(3).random((1, nodes)) < 0.5).astype(float)
    work = Work(arcs_of(harness, nodes), states, np.full((1, nodes), 0.5), np.full(nodes, 2.0), 2)
    compare(harness, work, 20, {"EoN fast_SIS": with_eon, "FastGEMF": with_fastgemf}, 1)
    large_sir(harness, work.arcs, nodes)


def large_sir(harness: Harness, arcs: Any, nodes: int) -> None:
    print(f"SIR, {nodes:,} nodes, beta = 0.4, delta = 1, from 5% infected to time 1, one thread")
    states = (np.random.default_rng(4).random((1, nodes)) < 0.05).astype(float)
    work = Work(arcs, states, np.full((1, nodes), 0.6), np.ones(nodes), 1, immunity=True)
    compare(harness, work, 20, {"FastGEMF": with_fastgemf}, 1)
