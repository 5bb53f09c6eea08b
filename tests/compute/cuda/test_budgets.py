"""Each hot kernel keeps to a budget for each item, so that a slow one fails without a GPU.

The budgets are the counts in docs/cuda.md, with room for another version of nvcc.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import standin

pytestmark = pytest.mark.slow

ROOM = 1.2
NEED_FLOAT64 = {"multiply", "bridge", "twist", "climb", "sweep", "outer", "look_up"}
NEED_FLOAT64 |= {"solve_small", "solve_large"}
HERE = Path(__file__).parent
ROW = r"^\| (.+) \| `\w+` \| [\w -]+ \| ([\d,.]+) \| ([\d.]+)% \| ([\d,.]+) \|$"
BUDGETS = {
    job: [float(figure.replace(",", "")) for figure in figures]
    for job, *figures in re.findall(ROW, (HERE.parents[2] / "docs/cuda.md").read_text(), re.M)
}


@pytest.fixture(scope="module")
def counts():
    standin.require()
    command = [sys.executable, HERE / "counted.py", "--json"]
    return json.loads(subprocess.check_output(command, env=standin.environment()))


def test_every_job_has_a_budget(counts):
    assert counts.keys() == BUDGETS.keys()


@pytest.mark.parametrize("job", BUDGETS)
def test_a_kernel_keeps_to_its_budget(counts, job):
    kernel, _, instructions, float64, traffic, local_accesses = counts[job]
    most_instructions, percent, most_bytes = BUDGETS[job]
    assert most_instructions / ROOM**2 < instructions < ROOM * most_instructions
    assert traffic < ROOM * most_bytes + 0.01
    assert 100 * float64 / instructions < (ROOM * percent if kernel in NEED_FLOAT64 else 1)
    assert local_accesses == 0
