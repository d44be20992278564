#!/usr/bin/env bash
# Installs the Debian packages that are missing for the named uses.
# Usage: install-deps.sh [command] [tests] [benchmarks] [ci] [toolchains]     (default: command)
set -euo pipefail

required=(g++ cmake make ninja-build libeigen3-dev libboost-dev nlohmann-json3-dev libpugixml-dev
          zlib1g-dev libcli11-dev)
optional=(gnuplot-nox)
for use in "$@"; do
  case $use in
    command) ;;
    tests) required+=(catch2 python3 git) ;;
    benchmarks) required+=(libbenchmark-dev python3 python3-venv python3-dev) ;;
    ci) required+=(clang-22 clang-format-22 clang-tidy-22 libclang-rt-22-dev
                   libopenmpi-dev openmpi-bin) ;;
    toolchains) required+=(catch2 clang-14 clang-22 libc++-22-dev libc++abi-22-dev g++-11
                           g++-aarch64-linux-gnu qemu-user g++-mingw-w64-x86-64-posix wine wine64) ;;
    *) echo "install-deps.sh: unknown use '$use'" >&2; exit 2 ;;
  esac
done

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
  echo "There is no apt here. If the build fails, install your system's versions of these" \
       "Debian packages: ${required[*]} ${optional[*]}" >&2
  exit 0
fi

is_installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

# Returns non-zero, after naming the packages, if they could not be installed.
install_missing() {
  local missing=() package as_root=()
  for package in "$@"; do
    is_installed "$package" || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing ${missing[*]}" >&2
  # One unreachable source fails the update, though the others may well have the packages.
  "${as_root[@]}" apt-get update -qq >&2 || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 && return 0
  echo "Could not install them. As root, run: apt-get install ${missing[*]}" >&2
  return 1
}

install_missing "${required[@]}"
command -v gnuplot >/dev/null || install_missing "${optional[@]}" ||
  echo "Going on without gnuplot: reports will have tables but no plots." >&2
