"""Runs a script on the stand-in, in a process of its own."""

import subprocess
import sys
import textwrap

import standin

PRELUDE = """
import sys, numpy as np, hpvar as hv, standin
from hpvar.perf.problems import dense_delta_gamma
loss = hv.DeltaGamma(*dense_delta_gamma(70))

def job(trials=2**13, backend="cuda", method="sobol"):
    return hv.var(loss, 0.99, method, trials, backend=backend)

def figures(r):
    return r.var, r.es, r.var_error, r.es_error

def refusal(**arguments):
    try:
        job(**arguments)
    except hv.BackendError as error:
        return str(error)
    raise AssertionError("the job ran")
"""


def run(code, environment=None, quiet=True, prelude="", **settings):
    """Run a script, which must also end without a word from PyCUDA's destructors."""
    standin.require()
    command = [sys.executable, "-W", "error", "-c", PRELUDE + prelude + textwrap.dedent(code)]
    env = standin.environment(**settings) | (environment or {})
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert not (quiet and done.stderr)
    return done.stdout
