"""Times each stage beside the last release's, in alternating trials on one thread.

Usage: regressions.py TODAY RELEASE [GOOGLE BENCHMARK OPTION...]
The first two are kmpc_benchmarks programs. The exit code is 1 if a stage is too slow.
"""

import json
import os
import subprocess
import sys
from collections import defaultdict
from statistics import median

TRIALS = 5
# Medians of one program differ by a few percent, so less than this is no finding.
SLOWEST = 1.1


def measure(program: str, options: list[str]) -> dict[str, float]:
    """The processor time of each stage, in its own unit."""
    output = subprocess.check_output(
        [program, "--benchmark_format=json", "--benchmark_min_time=0.1", *options],
        env={**os.environ, "OMP_NUM_THREADS": "1"},
    )
    return {stage["name"]: stage["cpu_time"] for stage in json.loads(output)["benchmarks"]}


def main() -> int:
    today, release, *options = sys.argv[1:]
    times: dict[str, dict[str, list[float]]] = {p: defaultdict(list) for p in (today, release)}
    for _ in range(TRIALS):
        for program, found in times.items():
            for stage, time in measure(program, options).items():
                found[stage].append(time)
    print("| stage | time over the release's | least and greatest of the trials |\n|---|---|---|")
    slow = []
    for stage, own in times[today].items():
        if before := times[release].get(stage):
            ratio = median(own) / median(before)
            ratios = [a / b for a, b in zip(own, before, strict=True)]
            print(f"| {stage} | {ratio:.2f} | {min(ratios):.2f} to {max(ratios):.2f} |")
            if ratio > SLOWEST:
                slow.append(stage)
    if slow:
        print("Too slow:", ", ".join(slow), file=sys.stderr)
    return 1 if slow else 0


if __name__ == "__main__":
    sys.exit(main())
