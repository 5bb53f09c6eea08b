#!/usr/bin/env bash
# Installs hpvar from a wheel, an sdist and a git URL (so from the last commit) into a new
# environment, and runs the main job from each, outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp "$root"/examples/data/*.csv .

# The wheel takes the objects that `make setup` compiled. The sdist's are compiled when it is installed.
"$root/.venv/bin/python" -m build --sdist --wheel --no-isolation --skip-dependency-check \
    --config-setting=build-dir="$root/build" --outdir dist "$root" > build.log 2>&1 ||
    { cat build.log; exit 1; }
"$root/.venv/bin/python" -m venv --without-pip env
pip=("$root/.venv/bin/python" -m pip --python env/bin/python --quiet)

job=(var --book book.csv --prices prices.csv --rate 0.03 --trials 16384)
# The first VaR, to five digits: builds differ in how they round a float32.
figure() { sed -n '2{s/,//g;p}' | awk '{ printf "%.4e", $2 }'; }
expected=$("$root/.venv/bin/hpvar" "${job[@]}" | figure)

sources=(dist/*.whl dist/*.tar.gz "git+file://$root")
if [ -n "${WHEEL_ONLY:-}" ]; then
    # Borrow the libraries too. tests/test_dependencies.py checks that they are declared.
    sources=(dist/*.whl)
    packages() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("platlib"))'; }
    packages "$root/.venv" > "$(packages env)/borrowed.pth"
    export PIP_NO_DEPS=1 PIP_IGNORE_INSTALLED=1
fi

for source in "${sources[@]}"; do
    # The wheel is optimised. The other two need not wait for that, or for AVX.
    "${pip[@]}" install --no-compile --config-settings=cmake.build-type=Debug \
        --config-settings=cmake.define.HPVAR_X86=OFF "$source"
    found=$(env/bin/hpvar "${job[@]}" --report report.html | figure)
    [ -n "$found" ] && [ "$found" = "$expected" ] || { echo "$source gave $found, not $expected"; exit 1; }
    env/bin/python -c 'import hpvar, sys; assert hpvar.__file__.startswith(sys.prefix)'
    env/bin/python -m hpvar.perf --help > /dev/null
    env/bin/python -c 'from hpvar._compute.backends.cuda import compiler; compiler.source("quadratic")'
    echo "installed and ran: $source"
    "${pip[@]}" uninstall --yes hpvar
done
