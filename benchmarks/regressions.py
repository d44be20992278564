"""Times each stage beside the last release's, in alternating trials on one thread.

Usage: regressions.py TODAY RELEASE [GOOGLE BENCHMARK OPTION...]
The first two are kmpc_benchmarks programs. The exit code is 1 if a stage is too slow.
"""

import json
import os
import subprocess
import sys
from statistics import median

TRIALS = 5
# Medians of one program differ by a few percent, so less than this is no finding.
SLOWEST = 1.1
UNITS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}


def measure(program: str, options: list[str]) -> dict[str, float]:
    """The processor time of each stage, in nanoseconds."""
    output = subprocess.check_output(
        [program, "--benchmark_format=json", "--benchmark_min_time=0.1", *options],
        env={**os.environ, "OMP_NUM_THREADS": "1"},
    )
    stages = json.loads(output)["benchmarks"]
    return {stage["name"]: stage["cpu_time"] * UNITS[stage["time_unit"]] for stage in stages}


def compare(today: str, release: str, options: list[str]) -> dict[str, float]:
    """For each stage that both have, the median of today's times over that of the release's."""
    own, before = zip(
        *((measure(today, options), measure(release, options)) for _ in range(TRIALS)), strict=True
    )
    return {
        stage: median(trial[stage] for trial in own) / median(trial[stage] for trial in before)
        for stage in own[0]
        if stage in before[0]
    }


def main() -> int:
    today, release, *options = sys.argv[1:]
    print("| stage | time over the release's | timed again on its own |\n|---|---|---|")
    ratios = compare(today, release, options)
    status = 0 if ratios else 2
    for stage, ratio in ratios.items():
        again = ""
        # A shared machine changes its speed within one pass over all stages. On its own, a stage
        # has the two programs' trials close together.
        if ratio > SLOWEST:
            alone = compare(today, release, [*options, f"--benchmark_filter=^{stage}$"])[stage]
            again = f"{alone:.2f}" + (", too slow" if alone > SLOWEST else "")
            status |= alone > SLOWEST
        print(f"| {stage} | {ratio:.2f} | {again} |", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
