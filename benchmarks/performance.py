"""The tables of docs/performance.md. Run it on an idle machine."""

import argparse

import numpy as np

from .suite import calls, flows, launching, limits, steps, volumes, wider
from .tables import choose, table

NAMES = list(steps.STRIDES)


def _ms(seconds):
    return f"{seconds * 1e3:.3g}"


def whole(_):
    def row(name):
        seconds = calls.whole_call(name)
        return name, f"{seconds:.1f}", f"{seconds / calls.unit():.1f}"

    table(["record", "s", f"baseline steps of {calls.unit():.2f} s"], map(row, calls.SYSTEMS))


def choices(_):
    rows = ([n, *(f"{calls.choice(n, e):.2f}" for e in (1, 3, 10))] for n in (50, 150, 500))
    table(["terms", "1 equation, s", "3", "10"], rows)


def latency(_):
    rows = (
        [name, method, *map(_ms, steps.latencies(name, method)), round(1e3 * target)]
        for name, target in steps.LATENCY_TARGETS.items()
        for method in ("paper", "adaptive")
    )
    table(
        ["ms", "method", "median", "slowest", "slowest of the warm-up", "the paper reports"], rows
    )


def step(_):
    """Three rounds of everything in turn; each figure is its quietest round's."""
    variants = {
        "paper": ("paper", {}),
        "paper, one thread": ("paper", {"threads": 1}),
        "paper, FFT engine": ("paper", {"engine": "fft"}),
        "paper, float32": ("paper", {"precision": "float32"}),
        "adaptive, same discretisation": ("adaptive", {}),
        "adaptive, defaults": ("adaptive", {"matched": False}),
    }
    rows = {label: [] for label in ("baseline", *variants)}
    for name in NAMES:
        rounds, bases = {label: [] for label in variants}, []
        for _ in range(3):
            bases.append(steps.baseline_step(name))
            for label, (method, options) in variants.items():
                rounds[label].append(
                    steps.step_times(
                        steps.model(name, method, **options).update, steps.snapshots(name)
                    )
                )
        rows["baseline"].append(_ms(min(bases)))
        for label, found in rounds.items():
            median = min(map(np.median, found))
            tail = min(np.percentile(seconds, 99) / np.median(seconds) for seconds in found)
            rows[label].append(f"{_ms(median)} ({min(bases) / median:.0f}x; {tail:.1f})")
    table(
        ["ms (times faster; p99 / median)", *NAMES],
        ([label, *cells] for label, cells in rows.items()),
    )


def terms(_):
    rows = [(f"a step with `{term}`", f"{wider.added_term(term):.1f}") for term in wider.ADDED]
    rows.append(("a call on four fields with `products=True`", f"{wider.products():.0f}"))
    table(["128^3", "times the default"], rows)


def white(_):
    def row(name):
        rng, shape = np.random.default_rng(0), steps.snapshots(name)[0].shape
        data = [rng.standard_normal(shape) for _ in steps.snapshots(name)]
        rounds = [
            [steps.baseline_step(name)]
            + [
                np.median(steps.step_times(steps.model(name, m).update, data))
                for m in ("paper", "adaptive")
            ]
            for _ in range(3)
        ]
        base, *ours = np.min(rounds, axis=0)
        return name, *(f"{_ms(seconds)} ({base / seconds:.0f}x)" for seconds in ours)

    table(["white noise, ms", "paper", "adaptive"], map(row, NAMES))


def flow(_):
    def row(stirred):
        rounds = [(steps.baseline_step("wave3d"), *flows.mean_steps(stirred)) for _ in range(3)]
        base, *ours, slowest = np.min(rounds, axis=0)
        cells = (f"{_ms(seconds)} ({base / seconds:.0f}x)" for seconds in ours)
        return flows.NAMES[stirred], _ms(base), *cells, f"{slowest:.1f}"

    heading = ["128^3, ms", "baseline", "after the warm-up", "all 100 steps", "slowest / median"]
    table(heading, map(row, (True, False)))


def stored(_):
    decode, compute, call = flows.from_zarr()
    print(f"From zarr, identify takes {call:.1f} s: {call / (decode + compute):.2f} times the sum")
    print(f"of decoding ({decode:.1f} s) and the steps ({compute:.1f} s).")
    print(f"A point takes {flows.per_point_ratio():.2f} times as long at 256^3.")
    print(f"The stirred flow takes {flows.peak_memory(True):.0f} MB.")


def large(_):
    def row(chunk, compressed):
        decode, compute, whole, peak = flows.large(chunk, compressed)
        seconds = (f"{x:.1f}" for x in (decode, compute, whole))
        return (
            _case(f"{chunk}^3", compressed),
            *seconds,
            f"{whole / (decode + compute):.2f}",
            f"{peak:.0f}",
        )

    heading = ["chunks", "decode, s", "compute, s", "identify, s", "over their sum", "MB"]
    table(heading, (row(*case) for case in ((64, True), (256, True), (256, False))))


def stages(_):
    print(f"\n{limits.described()}")

    def rows():
        for name in NAMES:
            model, data = steps.model(name, "paper"), steps.snapshots(name)
            steps.step_times(model.update, data[:30])
            yield name, "convolution", *limits.of_convolution(model, [(u,) for u in data])
            yield name, "ring and Gram matrix", *limits.of_window(model)
        for stirred in True, False:
            data = [tuple(own.values()) for own in flows.snapshots(stirred)]
            found = limits.of_convolution(flows.streamed(stirred)[0], data)
            yield flows.NAMES[stirred], "convolution", *found

    heading = ["problem", "stage", "ms", "arithmetic", "loads", "memory", "of the limit"]
    table(
        heading, ([*row[:2], *map(_ms, row[2:]), f"{max(row[3:]) / row[2]:.0%}"] for row in rows())
    )


_CASES = [(layout, compressed) for compressed in (True, False) for layout in volumes.LAYOUTS]


def _case(layout, compressed):
    return f"{layout}, {'zstd' if compressed else 'raw'}"


def disk(_):
    def row(case):
        decode, compute, whole = volumes.overlap(*case)
        return _case(*case), *(
            f"{x:.2f}" for x in (decode, compute, whole, whole / (decode + compute))
        )

    table(["chunks", "decode, s", "compute, s", "identify, s", "over their sum"], map(row, _CASES))


def decoders(_):
    rows = ([_case(*case), *map(_ms, volumes.decoders(*case).values())] for case in _CASES)
    table(["CPU ms a snapshot", "fastwsindy", "zarr", "zarrs", "tensorstore"], rows)


def size(_):
    def rows():
        for count in 200, 2000:
            yield (
                f"peak memory of identify, 128^3 x {count}",
                f"{volumes.peak_memory(count):.0f} MB",
            )
        for layout in "Dedalus", "The Well":
            yield (
                f"the same x 100, as {layout} writes it",
                f"{volumes.peak_memory_of_layout(layout):.0f} MB",
            )
        for method in "paper", "adaptive":
            small, large = (volumes.per_point(n, method) * 1e9 for n in (128, 256))
            yield f"{method}, ns a point at 128^3 and 256^3", f"{small:.1f} and {large:.1f}"
        result, seconds, peak = volumes.slabs()
        terms = ", ".join(result["equations"]["u_tt"])
        yield "512^3 x 64, max_memory 1 GB", f"{peak:.0f} MB, {seconds:.0f} s; finds {terms}"

    table(["case", "measured"], rows())


def formats(_):
    count = 56  # past the warm-up
    usual = volumes.peak_memory(count)
    peaks = ((name, volumes.peak_memory_of_format(name, count)) for name in volumes.FORMATS)
    rows = ((name, f"{peak:.0f}", f"{peak / usual:.2f}") for name, peak in peaks)
    table([f"128^3 x {count}", "MB", f"over zarr's {usual:.0f} MB"], rows)


def start(_):
    rows = [
        ("--help", launching.help_seconds()),
        ("identify, 300 x 256", warm := launching.small_file_seconds()),
        ("the same, first run after installing", cold := launching.small_file_seconds(True)),
    ]
    table(["start", "s"], ((name, f"{seconds:.2f}") for name, seconds in rows))
    print(f"\nThe first run takes {cold / warm:.1f} times as long as a warm one.")


def ranks(_):
    def row(method):
        one, two = np.min(
            [[launching.mpi_step(n, method) for n in (1, 2)] for _ in range(2)], axis=0
        )
        return method, _ms(one), _ms(two), f"{one / two:.2f}"

    table(
        ["256^3", "one rank, ms", "two ranks, ms", "times faster"], map(row, ("paper", "adaptive"))
    )


if __name__ == "__main__":
    every = (
        whole,
        choices,
        latency,
        step,
        terms,
        white,
        flow,
        stored,
        large,
        stages,
        disk,
        decoders,
        size,
        formats,
        start,
        ranks,
    )
    choose(argparse.ArgumentParser(description=__doc__), {f.__name__: f for f in every})
