#!/usr/bin/env bash
# Builds the native modules with GCC's AddressSanitizer and UndefinedBehaviorSanitizer, and runs the
# tests of the CPU kernels on them. Any arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."
export CXX=${CXX:-g++}
work=build/sanitize
python=$work/env/bin/python

# An environment of its own leaves the build in .venv alone. It borrows the other packages there.
packages() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
.venv/bin/python -m venv --without-pip $work/env
packages .venv/bin/python > "$(packages $python)/borrowed.pth"

flags="-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
$python -m pip install --quiet --no-deps --no-build-isolation --ignore-installed --editable . \
    --config-settings=build-dir=$work/objects --config-settings=cmake.build-type=None \
    --config-settings=cmake.define.CMAKE_CXX_FLAGS="$flags -D_GLIBCXX_ASSERTIONS"

# Python is not instrumented, so the runtime has to be loaded ahead of it, and with it the C++
# library whose exceptions it intercepts. Python never frees some memory, so leaks are not reported.
LD_PRELOAD="$($CXX -print-file-name=libasan.so) $($CXX -print-file-name=libstdc++.so)"
export LD_PRELOAD PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1
$python -c 'from hpvar._kernels import simulation as s; print(s.__file__, *s.instruction_sets())'

# A report ends the process, and would be lost if pytest captured the file descriptors.
# test_cpu.py is about processes: its limit on address space leaves no room for the shadow memory.
$python -m pytest --capture=sys -k "not cuda and not [reference" \
    tests/sanitize tests/compute/backends --ignore=tests/compute/backends/test_cpu.py \
    tests/pricing/pricers/test_early.py tests/compute/test_preparation.py "$@"
