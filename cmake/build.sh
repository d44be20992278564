#!/usr/bin/env bash
# Configures a preset and builds its targets. Everything is printed to standard error.
# Usage: build.sh PRESET [-DOPTION=VALUE ...] [TARGET ...]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

preset=$1
shift
options=()
while [[ ${1:-} == -D* ]]; do
  options+=("$1")
  shift
done

# A compiler takes up to 2 GB for the larger units.
jobs=$(getconf _NPROCESSORS_ONLN)
if [[ -r /proc/meminfo ]]; then
  jobs=$(awk -v cores="$jobs" '/MemAvailable/ { fit = int($2 / 2e6)
         print (fit < 1 ? 1 : fit < cores ? fit : cores) }' /proc/meminfo)
fi

# Unlike make, Ninja compiles a program while its library is still being built.
if command -v ninja >/dev/null; then
  export CMAKE_GENERATOR=${CMAKE_GENERATOR:-Ninja}
fi

cmake --preset "$preset" --log-level=WARNING ${options[@]+"${options[@]}"} >/dev/null
cmake --build --preset "$preset" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$jobs}" \
  ${1:+--target "$@"} >&2
