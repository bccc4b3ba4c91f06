"""Runs Python in a new process, for its wall time and its peak resident memory."""

import json
import subprocess
import sys
import time

_PEAK = """
import atexit
@atexit.register
def _():
    with open("/proc/self/status") as status:  # getrusage would count the parent's peak too
        print(next(line for line in status if line.startswith("VmHWM")).split()[1])
"""


def measure(code: str, timeout: float = 1500) -> tuple[object, float, float]:
    """The JSON that the code prints last, the seconds, and the megabytes. Linux only."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _PEAK + code], capture_output=True, text=True, timeout=timeout
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1] if done.stderr else "killed")
    *_, printed, peak = done.stdout.splitlines()
    return json.loads(printed), time.perf_counter() - start, int(peak) * 1024 / 1e6


def command(*arguments) -> tuple[dict, float, float]:
    """`fastwsindy identify ... --json`."""
    line = ["identify", *map(str, arguments), "--json", "--quiet"]
    return measure(f"from fastwsindy.cli.main import main; raise SystemExit(main({line!r}))")
