"""Checks the rules for headers: layers, umbrellas, and that each public one compiles alone.

Usage: headers.py WORK_FOLDER COMPILER [FLAG...]
"""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

INCLUDE = Path(__file__).resolve().parent.parent / "include"
LAYERS = [
    "core",
    "qp",
    "dictionary",
    "network",
    "process",
    "model",
    "simulation",
    "estimation",
    "identification",
    "control",
    "evaluation",
    "io",
    "workflow",
]
EIGEN_ALONE = {"core", "qp", "dictionary", "process", "model", "estimation", "control"}
# What a deployed controller reads. These are the target kmpc::model_file.
EIGEN_AND_JSON = {"kmpc/io/model_file.hpp", "kmpc/io/process_file.hpp"}
UMBRELLAS = {"kmpc/kmpc.hpp", "kmpc/io/io.hpp", "kmpc/workflow/workflow.hpp"}
HEADERS = sorted(path.relative_to(INCLUDE).as_posix() for path in INCLUDE.rglob("*.hpp"))
PUBLIC = [header for header in HEADERS if "/detail/" not in header]
MPI = [header for header in HEADERS if "mpi" in Path(header).stem.split("_")]
CONFORMANCE = "kmpc/evaluation/conformance.hpp"


@cache
def reach(header: str) -> frozenset[str]:
    """The header, and all that it includes directly or through others of ours."""
    if header not in HEADERS:
        return frozenset([header])
    direct = re.findall(r'^#include [<"](.+)[>"]', (INCLUDE / header).read_text(), re.MULTILINE)
    return frozenset([header]).union(*map(reach, direct))


def problems() -> list[str]:
    found = []
    offered = frozenset().union(*map(reach, [*UMBRELLAS, *MPI, CONFORMANCE]))
    for header in sorted(set(HEADERS) - UMBRELLAS):
        folder = header.split("/")[1]
        if header not in offered:
            found.append(f"{header} is in no umbrella header")
        for other in reach(header):
            if other in HEADERS and LAYERS.index(other.split("/")[1]) > LAYERS.index(folder):
                found.append(f"{header} includes {other}, from a later folder")
            if folder in EIGEN_ALONE and other.startswith("boost/"):
                found.append(f"{header} includes {other}, but must need Eigen alone")
            if header in EIGEN_AND_JSON and other.startswith(("boost/", "pugixml")):
                found.append(f"{header} includes {other}, but must need Eigen and JSON alone")
            if folder not in ("io", "workflow") and other.startswith(("nlohmann/", "pugixml")):
                found.append(f"{header} includes {other}, which only io/ and workflow/ may")
    return found


def chains() -> list[list[str]]:
    """The fewest lists that hold every public header once, where each includes all before it.

    Such a header sees no more in the list than it would alone, so one unit checks the whole list.
    By Dilworth's theorem, the lists follow from a largest matching of headers to includers.
    """
    follows: dict[str, str] = {}

    def match(header: str, tried: set[str]) -> bool:
        for outer in PUBLIC:
            if outer != header and outer not in tried and header in reach(outer):
                tried.add(outer)
                if outer not in follows or match(follows[outer], tried):
                    follows[outer] = header
                    return True
        return False

    lists = [[header] for header in PUBLIC if not match(header, set())]
    for chain in lists:
        while chain[0] in follows:
            chain.insert(0, follows[chain[0]])
    return lists


def compile_errors(chain: list[str], compiler: list[str], eigen: Path) -> str:
    """Empty if the headers compile. A last assertion stops the compiler before it instantiates
    Eigen's templates, which takes most of the time and which the tests do for both compilers."""
    marker = "every header was read"
    unit = "".join(f"#include <{header}>\n" for header in chain)
    precompiled = ["-include", str(eigen)] if "Eigen/Core" in reach(chain[0]) else []
    errors = subprocess.run(
        [*compiler, *precompiled, "-Wfatal-errors", "-fsyntax-only", "-x", "c++", "-"],
        input=f'{unit}static_assert(false, "{marker}");\n',
        capture_output=True,
        text=True,
        check=False,
    ).stderr
    return "" if marker in errors else errors or f"no verdict on {chain[-1]}"


def main() -> int:
    eigen, compiler = Path(sys.argv[1], "eigen.hpp"), sys.argv[2:]
    eigen.write_text("#include <Eigen/Core>\n")
    subprocess.run([*compiler, "-x", "c++-header", eigen, "-o", f"{eigen}.gch"], check=True)
    lists = chains()
    assert sorted(header for chain in lists for header in chain) == PUBLIC
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        errors = pool.map(lambda chain: compile_errors(chain, compiler, eigen), lists)
        if found := problems() + [error for error in errors if error]:
            print("\n".join(found), file=sys.stderr)
            return 1
    print(f"{compiler[0]}: {len(PUBLIC)} headers compile alone")
    return 0


if __name__ == "__main__":
    sys.exit(main())
