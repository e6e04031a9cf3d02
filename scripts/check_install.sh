#!/usr/bin/env bash
# check_install.sh wheel|git|lowest: install into a new environment, and use it outside the checkout.
# `wheel` builds the files that git tracks, as they are now, and takes the locked versions.
# `git` takes the last commit, and the newest versions, and `lowest` the lower bounds of
# pyproject.toml. DFN_PYTHON chooses the interpreter.
set -euo pipefail
cd -P "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

checkout=$PWD route=${1:-}
[[ $route =~ ^(wheel|git|lowest)$ ]] || fail "usage: scripts/check_install.sh wheel|git|lowest"
python=$(find_python)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
"$python" -m venv environment
PATH=$work/environment/bin:$PATH
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1

if [ "$route" = wheel ]; then
    # A copy, because setuptools would add whatever an earlier build left in build/.
    mkdir source
    git -C "$checkout" ls-files -z | tar -c -C "$checkout" --null -T - | tar -x -C source
    pip wheel --no-deps ./source
    rm -r source
    pip install --no-compile --constraint "$checkout/requirements.lock" "$(echo dfn_fenicsx-*.whl)[formats]"
elif [ "$route" = git ]; then
    pip install --no-compile "git+file://$checkout"
    pip install --no-compile "dfn-fenicsx[formats]" # As a refused file advises.
else
    pip install uv
    uv pip install --quiet --python environment/bin/python --resolution lowest-direct \
        --requirements "$checkout/pyproject.toml" --extra formats
    pip install --no-compile --no-deps "git+file://$checkout"
fi
require_system_packages environment/lib/libgmsh.so.*

installed=$(python -c 'import dfn_fenicsx; print(dfn_fenicsx.__path__[0])')
[[ $installed == "$work"/* ]] || fail "the package came from $installed"
git -C "$checkout/dfn_fenicsx" ls-files | while read -r file; do
    [ -e "$installed/$file" ] || fail "the install lacks $file"
done

dfn doctor
timeout 900 mpirun -n 2 dfn simulate marquis2019 "Discharge at 1C for 10 minutes" \
    --geometry pouch --columns 3x3 --fields --out pouch
dfn simulate marquis2019 "Discharge at 2C for 10 minutes" --set negative.bruggeman=2 \
    --no-plots --out measured
python - <<'PYTHON'
import csv, openpyxl

book = openpyxl.Workbook()
with open("measured/timeseries.csv") as file:
    rows = csv.reader(file)
    book.active.append(next(rows))
    for row in rows:
        book.active.append([float(text) for text in row])
book.save("measured.xlsx")
PYTHON
dfn calibrate marquis2019 measured.xlsx --fit negative.bruggeman=1.2:2.5 --out fit
for file in fit/cell.json "$checkout"/tests/faults/data/{table.parquet,arbin.xls}; do
    dfn inspect "$file" >/dev/null
done
python - <<'PYTHON'
import csv, json, math

with open("pouch/timeseries.csv") as file:
    *_, last = csv.DictReader(file)
# 1C is 24 A/m² over 0.137 m by 0.207 m.
assert math.isclose(float(last["Discharge capacity [A.h]"]), 24 * 0.137 * 0.207 / 6, rel_tol=1e-6)
with open("fit/fit.json") as file:
    assert math.isclose(json.load(file)["values"]["negative.bruggeman"], 2, rel_tol=0.01)
PYTHON
say "the $route install works on $(python --version)"
