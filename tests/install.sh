#!/usr/bin/env bash
# Installs hpvar from a wheel, an sdist and a git URL (so from the last commit), each into a new
# environment, and runs the main job there, outside the checkout. Arguments choose among the three.
set -euo pipefail
[ $# -gt 0 ] || set -- wheel sdist git
root=$(cd "$(dirname "$0")/.." && pwd)
tools=$root/.venv/bin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp "$root"/examples/data/*.csv .

# The wheel takes the objects that `make setup` compiled. The sdist's are compiled when it is installed.
"$tools/python" -m build --sdist --wheel --no-isolation --skip-dependency-check \
    --config-setting=build-dir="$root/build" --outdir dist "$root" > build.log 2>&1 ||
    { cat build.log; exit 1; }
# From here on, a build must fetch its own Cython, CMake and Ninja.
PATH=${PATH//"$tools:"/}

job=(var --book book.csv --prices prices.csv --rate 0.03 --trials 16384)
# The first VaR, to five digits: builds differ in how they round a float32.
figure() { sed -n '2{s/,//g;p}' | awk '{ printf "%.4e", $2 }'; }
expected=$("$tools/hpvar" "${job[@]}" | figure)

for kind in "$@"; do
    case $kind in
        wheel) source=$(echo dist/*.whl) ;;
        sdist) source=$(echo dist/*.tar.gz) ;;
        git) source=git+file://$root ;;
        *) echo "Choose from wheel, sdist and git, not $kind."; exit 2 ;;
    esac
    "$tools/python" -m venv --clear --without-pip env
    # The wheel is optimised. The other two need not wait for that, or for AVX.
    "$tools/python" -m pip --python env/bin/python --quiet install --no-compile \
        --config-settings=cmake.build-type=Debug --config-settings=cmake.define.HPVAR_X86=OFF "$source"
    found=$(env/bin/hpvar "${job[@]}" --report report.html | figure)
    [ -n "$found" ] && [ "$found" = "$expected" ] || { echo "$source gave $found, not $expected"; exit 1; }
    env/bin/python -c 'import hpvar, sys; assert hpvar.__file__.startswith(sys.prefix)'
    env/bin/python -m hpvar.perf --help > /dev/null
    env/bin/python -c 'from hpvar._compute.backends.cuda import compiler; compiler.source("quadratic")'
    echo "installed and ran: $source"
done
