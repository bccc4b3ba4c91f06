"""What asv follows from commit to commit. `python -m benchmarks.performance` prints the same."""

import numpy as np

from . import calls, flows, launching, steps, volumes, wider
from .processes import command, measure

NAMES, METHODS = list(steps.STRIDES), ["paper", "adaptive"]


def tracked(unit, **parameters):
    def mark(function):
        function.unit = unit
        function.param_names, function.params = list(parameters), list(parameters.values())
        return function

    return mark


@tracked("baseline steps", record=list(calls.SYSTEMS))
def track_whole_call(record):
    return calls.whole_call(record) / calls.unit()


@tracked("default steps", term=wider.ADDED)
def track_step_with_an_added_term(term):
    return wider.added_term(term)


@tracked("default calls")
def track_call_with_products():
    return wider.products()


@tracked("seconds", terms=[50, 150, 500], equations=[1, 3, 10])
def track_choice(terms, equations):
    return calls.choice(terms, equations)


@tracked("ratio")
def track_turbulence_in_zarr_over_decode_plus_steps():
    decode, compute, whole = flows.from_zarr()
    return whole / (decode + compute)


@tracked("seconds", problem=NAMES, method=METHODS, engine=["direct", "fft"])
def track_step(problem, method, engine):
    return steps.median_step(problem, method, engine=engine)


@tracked("seconds", problem=NAMES)
def track_step_float32(problem):
    return steps.median_step(problem, precision="float32")


@tracked("times faster", problem=NAMES)
def track_against_baseline(problem):
    return steps.baseline_step(problem) / steps.median_step(problem)


@tracked("times faster", stirred=[False, True])
def track_navier_stokes_against_baseline(stirred):
    return steps.baseline_step("wave3d") / flows.mean_steps(stirred)[0]


@tracked("ratio")
def track_turbulence_per_point_256_over_128():
    return flows.per_point_ratio()


@tracked("MB")
def track_peak_memory_of_stirred_turbulence():
    return flows.peak_memory(True)


@tracked("MB")
def track_peak_memory_of_four_fields_of_256():
    with flows.large_store(64, True) as path:
        return command(path, "--periodic")[2]


@tracked("ratio", problem=NAMES, method=METHODS, over=["median", "target"])
def track_99th_percentile(problem, method, over):
    """Over the median it should stay below 3, and over the latency target below 1."""
    seconds = steps.step_times(steps.model(problem, method).update, steps.snapshots(problem))
    base = np.median(seconds) if over == "median" else steps.LATENCY_TARGETS[problem]
    return np.percentile(seconds, 99) / base


@tracked("MB", problem=NAMES, method=METHODS)
def track_peak_memory_of_updates(problem, method):
    code = f"""
import fastwsindy as fw, numpy as np
from fastwsindy.examples import EXAMPLES
model, rng = fw.OnlineWSINDy(1, 1, method="{method}"), np.random.default_rng(0)
for _ in range(60):
    model.update(rng.standard_normal(EXAMPLES["{problem}"].shape))
print(0)
"""
    return min(measure(code)[2] for _ in range(2))  # the first may compile


@tracked("times faster")
def track_two_threads():
    return steps.median_step("wave3d", threads=1) / steps.median_step("wave3d", threads=2)


@tracked("ratio", layout=list(volumes.LAYOUTS), compressed=[True, False])
def track_identify_over_decode_plus_compute(layout, compressed):
    decode, compute, whole = volumes.overlap(layout, compressed)
    return whole / (decode + compute)


@tracked("MB", snapshots=[200, 2000])
def track_peak_memory_of_identify(snapshots):
    return volumes.peak_memory(snapshots)


@tracked("ratio", method=METHODS)
def track_time_per_point_256_over_128(method):
    return volumes.per_point(256, method) / volumes.per_point(128, method)


@tracked("MB")
def track_peak_memory_512_in_1gb():
    return volumes.slabs()[2]


@tracked("seconds", what=["help", "small file"])
def track_warm_start(what):
    return launching.help_seconds() if what == "help" else launching.small_file_seconds()


@tracked("ratio")
def track_first_run_over_warm():
    return launching.small_file_seconds(is_cold=True) / launching.small_file_seconds()


@tracked("times faster", method=METHODS)
def track_two_ranks(method):
    return launching.mpi_step(1, method) / launching.mpi_step(2, method)
