"""graph-tool's reconstruction of the discrete-time SIS records that record_study saved.

    record_study stepwise 5 1000 FOLDER
    /usr/bin/python3 benchmarks/peers/records.py FOLDER [SWEEPS]

It needs Debian's python3-graph-tool. The peer is told the true chance of infection.
"""

import sys
import time
from pathlib import Path

import graph_tool as gt
import graph_tool.inference
import numpy as np

INFECTION = 0.05


def reconstruct(states: np.ndarray, sweeps: int) -> set[tuple[int, int]]:
    """The pairs that more than half of the later sweeps hold."""
    graph = gt.Graph(directed=False)
    graph.add_vertex(states.shape[1])
    series = graph.new_vertex_property("vector<int>")
    for node in graph.vertices():
        series[node] = states[:, int(node)]
    state = gt.inference.EpidemicsBlockState(
        graph, [series], beta=None, r=1e-6, global_beta=INFECTION, nested=False
    )
    counts: dict[tuple[int, int], int] = {}
    kept = range(sweeps // 2, sweeps, 10)
    for sweep in range(sweeps):
        # A step of zero keeps the chance of infection as it is.
        state.mcmc_sweep(xstep=0, p=0)
        if sweep in kept:
            for pair in {(min(e), max(e)) for e in state.get_graph().get_edges().tolist()}:
                counts[pair] = counts.get(pair, 0) + 1
    return {pair for pair, count in counts.items() if 2 * count > len(kept)}


def main() -> None:
    sweeps = int(sys.argv[2]) if len(sys.argv) > 2 else 2000
    gt.openmp_set_num_threads(1)
    for path in sorted(Path(sys.argv[1]).glob("*-states.txt")):
        name = path.name.removesuffix("-states.txt")
        edges = np.loadtxt(path.with_name(f"{name}-edges.txt"), dtype=int)
        truth = {(a, b) for a, b in edges.tolist()}
        states = np.loadtxt(path, dtype=int)
        gt.seed_rng(1)
        start = time.process_time()
        found = reconstruct(states, sweeps)
        seconds = time.process_time() - start
        score = 2 * len(found & truth) / (len(found) + len(truth))
        print(f"rows-seed {name}  {seconds:.1f} s  F1 {score:.3f}  {len(found)} edges", flush=True)


if __name__ == "__main__":
    main()
