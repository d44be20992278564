"""What the comparisons share: calling kmpc's workloads, timing, and printing verdicts."""

from __future__ import annotations

import importlib
import json
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Result = TypeVar("Result")
ROOT = Path(__file__).resolve().parents[2]


@dataclass
class Harness:
    program: Path
    folder: Path
    with_peers: bool = True
    release_tree: Path | None = None
    disagreements: list[str] = field(default_factory=list)

    def kmpc(self, name: str, *numbers: int, threads: int = 1) -> dict[str, float]:
        words = [self.program, name, threads, self.folder, *numbers]
        done = subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE)
        figures: dict[str, float] = json.loads(done.stdout)
        return figures

    @property
    def tuned(self) -> bool:
        return self.program.parents[1].name != "portable"

    def build(self, name: str, *, release: bool = False, tuned: bool | None = None) -> Path:
        """Compiles benchmarks/NAME.cpp on today's headers or the release's, unless it is fresh.

        The flags are those of a preset, by default of the one in use.
        """
        tree = self.release_tree if release else ROOT
        if tree is None or not tree.is_dir():
            raise FileNotFoundError("the release's sources are not unpacked")
        tuned = self.tuned if tuned is None else tuned
        kind = f"{'release' if release else 'today'}-{'tuned' if tuned else 'portable'}"
        program = ROOT / "build" / "side-by-side" / f"{name}-{kind}"
        source = ROOT / "benchmarks" / f"{name}.cpp"
        inputs = [source, *source.parent.rglob("*.hpp"), *(tree / "include").rglob("*.hpp")]
        newest = max(path.stat().st_mtime for path in inputs)
        if not program.exists() or program.stat().st_mtime < newest:
            program.parent.mkdir(parents=True, exist_ok=True)
            flags = ["-std=c++20", "-O2", "-DNDEBUG", *(["-march=native"] if tuned else [])]
            eigen = os.environ.get("EIGEN3_INCLUDE_DIR", "/usr/include/eigen3")
            files = ["-isystem", eigen, "-I", str(tree / "include"), str(source)]
            compiler = os.environ.get("CXX", "c++")
            subprocess.run([compiler, *flags, *files, "-o", str(program)], check=True)
        return program

    def load(self, name: str) -> Array:
        values: Array = np.load(self.folder / f"{name}.npy")
        return values

    def save(self, name: str, values: Array) -> None:
        np.save(self.folder / f"{name}.npy", values)

    def verdict(self, peer: str, agrees: bool) -> str:
        if not agrees:
            self.disagreements.append(peer)
        return "agrees" if agrees else "DISAGREES"

    def attempt(self, name: str, work: Callable[..., Result], *arguments: object) -> Result | None:
        """The result of a peer's work, or None after saying why it cannot run."""
        if not self.with_peers:
            return None
        try:
            return work(*arguments)
        except Exception as error:
            print(f"  {name:<22} cannot run: {type(error).__name__}: {error}")
            return None


def peer(module: str) -> Any:
    return importlib.import_module(module)


def least_seconds(repeats: int, work: Callable[[], Result]) -> tuple[float, Result]:
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        runs.append((time.perf_counter() - start, result))
    return min(runs, key=lambda run: run[0])
