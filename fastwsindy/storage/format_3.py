"""Reads checkpoint format 3, by rewriting it as format 4.

Format 3 had no plan. What a plan holds was spread over the `reducer`, the `stages` and the
`method`, so it is gathered from those. That format knew a run's data only by digests of its first
and last snapshots, and the user's functions only by name. What it did not note is left unknown, and
so is not compared.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..accumulate.blocks import Blocks, SampleMoments
from ..accumulate.evidence import Evidence, LatestWindow
from ..accumulate.history import ChangeLog
from ..accumulate.mending_log import Faults
from ..calibrate.sample import Decided
from ..calibrate.spatial_plan import provisional_bump
from ..mending.frames import FrameMemory, MendingPlan
from ..noise.covariance_kernels import RUNNING
from ..noise.form import NoiseForm
from ..noise.levels import NoiseLevels, NoisePlan
from ..plan import Plan
from ..runtime.serialise import dump, load
from ..select.choice import choose
from ..select.recursive import recursion_of
from ..select.trajectory import trajectory
from ..streaming.schedule import SETTLED_GROWTH
from ..terms.problem import BARRED, FORCED
from ..terms.structure import Structure
from ..weakform.discretisation import Discretisation, SpatialForm
from ..weakform.exclusion import Exclusion
from ..weakform.features import FACTOR, VARIANCE
from ..weakform.in_time import SlidingBump
from ..weakform.row_buffer import KeptRows, buffer_length
from ..weakform.row_mask import RowMask
from ..weakform.scales import EndRows, kept_samples
from ..weakform.specification import Purpose, Specification
from .recentring import Recentring
from .state import Record, problem_of


def upgrade(record: Record) -> Record:
    """Of a stream's checkpoint, or of a run's final evidence."""
    record["settings"] |= record.get("resources", {})
    same = ("settings", "inputs", "shape", "rows", "time", "clock", "announcer", "layout")
    new: Record = {key: record[key] for key in same if key in record} | {"functions": {}}
    if "reducer" in record:
        return new | _final_evidence(record)
    if "fingerprint" in record:
        new["fingerprint"] = _fingerprint(record)
    estimate = record["estimate"]
    keys = "context", "rows", "time", "dropped"
    new["estimate"] = dict(zip(keys, estimate, strict=True)) if estimate else None
    new["main"] = new["sketching"] = None
    if "tuner" in record:
        problem = problem_of(record)
        new["main"] = _pass(record, problem, new["estimate"])
        if record.get("sketcher"):
            from ..maps.sketching import sketch_problem  # SciPy is slow to import

            new["sketching"] = _pass(record["sketcher"], sketch_problem(problem), None)
    return new


def _fingerprint(record: Record) -> Record:
    clock = record["clock"]
    last = clock["count"] - 1
    samples = zip((0, last), record["fingerprint"], strict=False)
    fingerprint: Record = {"samples": [list(sample) for sample in samples]}
    anchor, anchored_at = clock["anchor"]
    if anchored_at == last and clock["runs"] == 1:  # the time that came with the last snapshot
        fingerprint["times"] = [[last], [anchor]]
    return fingerprint


def _pass(record: Record, asked: Specification, estimate: Record | None) -> Record:
    tuner, journal, run = record["tuner"], record["journal"], record["clock"]["runs"] - 1
    faults = {key: journal[key] for key in ("snapshots", "outliers", "missing")}
    faults |= {"bad_frames": journal["set_aside"], "first_frames": journal["frames"]}
    pipeline, successor = (
        stages and _pipeline(stages, asked, faults, estimate, run)
        for stages in (record["stages"], tuner["successor"])
    )
    return {
        "log": {"faults": faults, "until": journal["until"], "reported": journal["reported"]},
        "sample": tuner["warmup"] and _sample(tuner["warmup"], asked, run),
        "pipeline": pipeline,
        "successor": successor,
        "next_look": tuner["next_look"],
        "variances": tuner["variances"],
        "said_until": record["said_until"],
    }


def _structure(stored: Record | None) -> Structure | None:
    if not stored:
        return None
    return load(
        Structure, stored | {"vectors": {name: parts for name, *parts in stored["vectors"]}}
    )


def _plan(reducer: Record, asked: Specification, memory: int = 0) -> tuple[Plan, Recentring]:
    """And what brings the arrays that were stored with that reducer into the plan's columns.
    Without a `memory`, it is a sample's plan."""
    discretisation = load(Discretisation, reducer["discretisation"])
    structure, is_open = _structure(reducer.get("structure")), reducer.get("is_open", False)
    space, noise, fields = (
        SpatialForm(asked, discretisation, structure, is_open),
        reducer["noise"],
        len(asked.noise),
    )
    stored_factors = tuple(noise["scaling"][:, FACTOR].tolist()) if noise else space.factors
    recentring = Recentring(space, reducer["discretisation"]["centres_products"], stored_factors)
    if not recentring:  # the stored integrals are in the units of the release that made them
        space = replace(space, special_factors=stored_factors[fields:])
    plan = Plan(
        space, SlidingBump.of(space.spec, memory) if memory else provisional_bump(space.spec)
    )
    if noise:
        white = NoiseForm.white(len(asked.grid.shape), fields)
        form = load(NoiseForm, noise["form"]) if noise["form"] else white
        variances = noise["scaling"][:fields, VARIANCE]
        plan = replace(plan, noise=NoisePlan(form, variances, noise.get("gain_means")))
    if reducer["frames"]:  # format 1 did not mend
        frames = load(FrameMemory, reducer["frames"])
        plan = replace(plan, mending=MendingPlan(frames, tuple(reducer["obstacles"]), {}))
    return plan, recentring


def _snapshots(stored: list[Record], recentring: Recentring | None, last_run: int) -> list[Record]:
    snapshots, run = [], last_run
    for snapshot in reversed(stored):
        snapshots.append(snapshot | {"run": run})
        if recentring:
            snapshots[-1]["integrals"] = recentring.of_integrals(snapshot["integrals"])
        run -= snapshot["starts_run"]
    return snapshots[::-1]


def _sample(warmup: Record, asked: Specification, run: int) -> Record:
    """A run from before format 3 goes on in components."""
    plan, recentring = _plan(warmup["reducer"], asked) if warmup["reducer"] else (None, None)
    if plan and warmup["held"]:
        plan = replace(plan, start=warmup["held"][0]["time"])
    decided = Decided(_structure(warmup.get("structure")), tuple(warmup.get("lag", ())))
    return {
        "decided": None if warmup.get("is_first") else dump(decided),
        "plan": dump(plan),
        "snapshots": _snapshots(warmup["held"], recentring, run),
    }


def _noise_tracker(noise: Record, plan: Plan, recentring: Recentring) -> Record:
    scaling, fields = plan.space.new_scaling(), len(plan.spec.noise)
    scaling[:fields] = noise["scaling"][:fields]
    return {key: noise[key] for key in ("recent", "seen", "gain", "times")} | {
        "count": 0 if recentring else noise["count"],
        "scaling": scaling,
        "statistics": noise["levels"],
        "covariances": recentring.of_covariances(noise["covariances"]),
    }


def _with_exclusions(plan: Plan, method: Record) -> Plan:
    exclusions = []
    for aside in method.get("cells", {}).get("asides", ()):
        mask = RowMask.of(bands=aside["bands"]) | RowMask(frozenset(aside["places"].tolist()))
        exclusions.append(replace(load(Exclusion, aside), mask=mask))
    return replace(plan, exclusions=tuple(exclusions))


def _pipeline(
    stages: Record, asked: Specification, faults: Record, estimate: Record | None, run: int
) -> Record:
    reducer, method, context = stages["reducer"], stages["method"], stages["context"]
    plan, recentring = _plan(reducer, asked, stages["memory"])
    mending = plan.mending and plan.mending._replace(unmasked=stages["unmasked"])
    plan = _with_exclusions(replace(plan, mending=mending, steady=stages.get("steady")), method)
    noise = reducer["noise"] and _noise_tracker(reducer["noise"], plan, recentring)
    about_data = [doubt for doubt in context["findings"] if not doubt["equation"]]
    accumulator = {key: stages[key] for key in ("first_time", "last_time")}
    accumulator |= {"run": run, "faults": faults | {"doubts": about_data}, "context": context}
    if asked.purpose is Purpose.SKETCH:
        accumulator |= {"wait": method["wait"], "sketch": method | {"noise": _levels(noise, plan)}}
    elif asked.settings.method == "paper":
        accumulator |= {"solver": method, "last": estimate}
    elif asked.settings.method == "batch":
        accumulator |= method | {"gram": recentring.of_grams(method["gram"])}
        if recentring:
            accumulator["inherited_noise"] = recentring.noise_from(
                accumulator.pop("covariance"), plan
            )
    else:
        accumulator |= _adaptive(method, context, plan, recentring, run)
    timeline, steps = stages["timeline"], stages["input_steps"]
    return {
        "plan": dump(plan),
        "reducer": {
            "noise": noise,
            "inspector": reducer["frames"] and {"memory": reducer["frames"]},
        },
        **(
            {"input_steps": {k: np.asarray(v, object).tolist() for k, v in steps.items()}}
            if steps
            else {}
        ),
        "timeline": timeline
        | {"waiting": _snapshots(timeline["waiting"], recentring, run), "anchor": None}
        | (
            {"offsets": {"known": known}}
            if (known := timeline["offset_queries"]) is not None
            else {}
        ),
        "window": {
            "filled": stages["filled"],
            "integrals": recentring.of_integrals(stages["integrals"]),
        },
        "accumulator": accumulator,
    }


def _levels(noise: Record, plan: Plan) -> Record:
    is_followed = np.isnan(plan.spec.noise) & ~plan.form.has_law
    levels = noise["scaling"], noise["statistics"], noise["covariances"][RUNNING], is_followed
    return dict(dump(NoiseLevels(*levels)))


def _blocks(evidence: Record, run: int) -> Blocks:
    count = len(evidence["start"])
    scales = tuple(load(SampleMoments, sums) for sums in evidence["scales"])
    by_slot = evidence["start"], np.full(count, run), evidence["contrast"] * np.ones(count)
    return Blocks(scales, np.arange(count), *by_slot, evidence["end"])


def _kept_rows(
    stored: Record, count: int, first: int, latest: int, recentring: Recentring
) -> KeptRows:
    rows, covariances = (
        recentring.of_rows(stored["rows"]),
        recentring.of_covariances(stored["covariances"]),
    )
    return KeptRows(rows, stored["ticks"], covariances, count, first, latest)


def _ends(samples: Record, plan: Plan, recentring: Recentring) -> EndRows:
    kept = kept_samples(*plan.sample_shape)
    pairs = zip(samples["kept"], samples["counts"], strict=True)
    scales = tuple(_kept_rows(rows, count, kept, kept, recentring) for rows, count in pairs)
    total = recentring.of_rows(samples["total"]) if samples["total"].size else samples["total"]
    return EndRows(scales, tuple(samples["gaps"]), total, samples.get("weighted", np.zeros((0, 0))))


def _recent(cells: Record, plan: Plan, recentring: Recentring) -> KeptRows:
    tape = cells["tape"]
    return _kept_rows(tape, tape["count"], 0, buffer_length(*plan.sample_shape), recentring)


def _changes(method: Record, context: Record) -> Record:
    log = {key: value for key, value in method.get("chronicle", {}).items() if value is not None}
    return log | {"events": context["events"], "varying": context.get("varying", {})}


def _recursion(chosen: Record) -> Record:
    guide = chosen["fitted"] | {key: chosen[key] for key in ("scale", "correction")}
    sums = chosen["sums"]
    return chosen | sums | {"guide": guide | {"present": chosen["terms"]}}


def _adaptive(
    method: Record, context: Record, plan: Plan, recentring: Recentring, run: int
) -> Record:
    """Formats before 3 kept no rows in a buffer, and format 1 none at all."""
    tracker: Record = {"has_earlier": True, "changes": _changes(method, context)}
    if "stretches" in method:
        return tracker | _from_stretches(method, plan, recentring, run)
    blocks = recentring.of_blocks(_blocks(method["evidence"], run))
    recursions = list(map(_recursion, method["chosen"]))
    if recentring and recursions:  # their weights are of the old columns
        terms = np.arange(plan.regression.term_count)
        supports = [np.isin(terms, np.flatnonzero(c["readout"].any(axis=1))) for c in recursions]
        errors = [
            np.sqrt(c["noise_variance"] * c["stderr"][-1] + c["misfit_variance"])
            for c in recursions
        ]
        recursions = _refitted(blocks, plan, supports, errors)
    if "cells" in method:
        cells = method["cells"]
        tracker |= {
            "has_earlier": cells["has_past"],
            "buffer": {"kept": dump(_recent(cells, plan, recentring))},
        }
    ends = _ends(method["samples"], plan, recentring)
    return tracker | {
        "windows": method["schedule"]["windows"],
        "wait": method["samples"]["wait"],
        "sums": {"blocks": {"value": dump(blocks)}, "cascade": {"ends": dump(ends)}},
        "schedule": method["schedule"],
        "recursions": recursions,
    }


def _from_stretches(method: Record, plan: Plan, recentring: Recentring, run: int) -> Record:
    """From what `format_1` makes. The next selection waits for enough rows to compute V from."""
    stretches = method["stretches"]
    if not stretches:
        return {}
    stride, in_space = plan.scales.stride, plan.overlaps[0][0].rows
    # It is summed over every window, where a block has every `stride`-th.
    sums = {key: stretches[key] / stride for key in ("gram", "noise", "samples")}
    sums["rows"] = stretches["equations"] * in_space / stride
    evidence = {
        "scales": [sums],
        "contrast": 0.0,
        "start": stretches["start"],
        "end": method["end"],
    }
    blocks = recentring.of_blocks(_blocks(evidence, run))
    return {
        "windows": method["windows"],
        "sums": {"blocks": {"value": dump(blocks)}},
        "schedule": {"due": method["windows"] + SETTLED_GROWTH * plan.in_time.memory},
        "recursions": _refitted(blocks, plan, method["supports"], method["stderr"]),
    }


def _refitted(blocks: Blocks, plan: Plan, supports: Any, errors: Any) -> list[Record]:
    """Recursions for the terms `supports[equation, term]`, which keep any `errors` that they
    had."""
    regression, recursions = plan.regression, []
    for equation, basis in enumerate(regression.bases):
        by_scale = blocks.of_equation(
            plan, equation, regression.projection(equation), basis.lhs_weights
        )
        offered = regression.candidates[equation]
        is_forced = supports[equation] & (offered.roles > BARRED)
        choice = choose(by_scale, replace(offered, roles=FORCED * is_forced))
        recursion = recursion_of(choice, trajectory(choice.gmm, basis), by_scale[0])
        recursion = replace(recursion, watched=np.flatnonzero(offered.roles))
        if errors is not None:
            variances = errors[equation] ** 2
            recursion = replace(recursion, noise_variance=variances, misfit_variance=0 * variances)
        recursions.append(dump(recursion))
    return recursions


def _final_evidence(record: Record) -> Record:
    """Only the default method kept any. The doubts about the data are in the run's own result."""
    method, reducer = record["method"], record["reducer"]
    plan, recentring = _plan(reducer, problem_of(record), record["memory"])
    plan = _with_exclusions(plan, method)
    blocks = recentring.of_blocks(_blocks(method["evidence"], 0))
    evidence = Evidence(
        plan,
        load(NoiseLevels, _levels(_noise_tracker(reducer["noise"], plan, recentring), plan)),
        Faults(),
        first_time=blocks.start[0] * plan.spec.settings.dt,
        last_time=record["time"],
        windows=method["schedule"]["windows"],
        latest=LatestWindow(
            recentring.of_grams(method["window"]["gram"]), method["window"]["usable"], 0
        ),
        blocks=blocks,
        ends=_ends(method["samples"], plan, recentring),
        recent=_recent(method["cells"], plan, recentring),
        has_earlier=method["cells"]["has_past"],
        changes=load(ChangeLog, _changes(method, record["context"])),
    )
    return {"plan": dump(plan), "evidence": dump(evidence)}
