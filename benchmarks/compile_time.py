"""Prints what each top-level use of kmpc costs to compile, as a ratio to Eigen alone.

Usage: compile_time.py [REPEATS]     CXX and CXXFLAGS choose the compiler (default: g++ -O2).
Times are processor seconds, the least of the repeats (default: 1).
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def empty_main(*headers: str) -> str:
    return "".join(f"#include <{header}>\n" for header in headers) + "int main() {}\n"


def uses() -> list[tuple[str, str, list[str]]]:
    """A name, a program and further flags for each; Eigen comes first."""
    quickstart = (ROOT / "examples/quickstart.cpp").read_text()
    linear = (ROOT / "examples/linear_model.cpp").read_text()
    return [
        ("Eigen's dense and sparse modules", empty_main("Eigen/Dense", "Eigen/Sparse"), []),
        ("control/koopman_mpc.hpp", empty_main("kmpc/control/koopman_mpc.hpp"), []),
        ("kmpc.hpp", empty_main("kmpc/kmpc.hpp"), []),
        ("kmpc.hpp and io/io.hpp", empty_main("kmpc/kmpc.hpp", "kmpc/io/io.hpp"), []),
        ("the quickstart, header-only", quickstart, []),
        ("the quickstart, with kmpc::compiled", quickstart, ["-DKMPC_COMPILED"]),
        ("the linear example, header-only", linear, []),
        ("the linear example, with kmpc::compiled", linear, ["-DKMPC_COMPILED"]),
    ]


def measure(command: list[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of a compiler and its children."""
    compiler = subprocess.Popen(command)
    _, status, usage = os.wait4(compiler.pid, 0)
    compiler.returncode = os.waitstatus_to_exitcode(status)
    if compiler.returncode != 0:
        sys.exit(f"{shlex.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def main() -> None:
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    eigen = subprocess.check_output(["pkg-config", "--cflags", "eigen3"], text=True)
    compiler = shlex.split(
        f"{os.environ.get('CXX', 'g++')} {os.environ.get('CXXFLAGS', '-O2')} {eigen}"
    )
    reference = 0.0
    print("| use | seconds | ratio to Eigen | memory, MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "use.cpp")
        for name, program, flags in uses():
            source.write_text(program)
            command = [
                *compiler,
                "-std=c++20",
                f"-I{ROOT}/include",
                *flags,
                "-c",
                str(source),
                "-o",
                f"{source}.o",
            ]
            seconds, megabytes = min(measure(command) for _ in range(repeats))
            reference = reference or seconds
            print(
                f"| {name} | {seconds:.1f} | {seconds / reference:.1f} | {megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
