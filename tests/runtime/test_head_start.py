"""`python -m tests.runtime.test_head_start` rewrites the list of signatures."""

import json
import subprocess
import sys

import numpy as np

import fastwsindy as fw
from fastwsindy.runtime import head_start

from ..support import KS_STEPS, ROOT, noisy, simulated


def signatures():
    """Those that a default run calls from Python once its window is full."""
    fw.identify(noisy(simulated("ks", 100), 0.05), **KS_STEPS)
    found = {}
    modules = "weakform.scale noise.gram accumulate.block regression.subset select.recursive"
    for module in *modules.split(), "select.alarm":
        name = f"fastwsindy.{module}_kernels"
        for key, kernel in vars(sys.modules[name]).items():
            is_own = getattr(kernel, "signatures", None) and kernel.py_func.__module__ == name
            if is_own and not kernel.targetoptions.get("no_cpython_wrapper"):
                found[f"{name}:{key}"] = list(map(head_start.described, kernel.signatures[0]))
    return found


def test_the_list_is_current():
    code = f"import json; from {__name__} import *; print(json.dumps(signatures()))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    listed = json.loads(head_start.SIGNATURES.read_text())
    assert json.loads(done.stdout) == listed, __doc__
    for arguments in listed.values():
        assert [head_start.described(head_start.built(text)) for text in arguments] == arguments


def test_compiling_is_told_once():
    import numba

    said, twice = [], numba.njit(lambda x: 2 * x)
    with head_start.telling_of_compilation(said.append):
        assert twice(1) + twice(np.float32(1)) == 4
    with head_start.telling_of_compilation(said.append):
        assert twice(2) == 4
    assert len(said) == 1 and "compiling" in said[0]


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}:\n  {json.dumps(own)}" for name, own in signatures().items())
    head_start.SIGNATURES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
