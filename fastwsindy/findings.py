"""All that is said about a result beyond its coefficients: the values, and their only wording.

Code that notices something calls `Cause.X.finding(...)` with the facts. Code that acts on a finding
looks at its `kind`, never at its text.
"""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from itertools import compress
from typing import Any


class Kind(StrEnum):
    """The most important first. docs/findings.md explains each; `REMARKS` are not doubts."""

    UNFINISHED = auto()
    KNOWN = auto()
    SHORT_WINDOW = auto()
    NO_SIGNAL = auto()
    STEADY = auto()
    UNRESOLVED = auto()
    MISFIT = auto()
    VARIES_IN_SPACE = auto()
    REGION = auto()
    SCALE = auto()
    THRESHOLDS = auto()
    RESIDUAL = auto()
    UPSET = auto()
    EMPTY = auto()
    AMBIGUOUS = auto()
    BORDERLINE = auto()
    BAD_FRAMES = auto()
    OBSTACLE = auto()
    GAPS = auto()
    TIMING = auto()
    READING = auto()
    ILL_POSED = auto()
    BLOW_UP = auto()
    UNCHECKED = auto()
    PARTIAL = auto()
    WARNING = auto()  # stored as text alone, by a release that had no kinds
    GEOMETRY = auto()
    MAP = auto()
    HIDDEN = auto()
    PRESSURE = auto()
    CONSTRAINT = auto()
    MINOR_TERM = auto()
    MENDED = auto()
    NOISE_FORM = auto()
    SLOW_READING = auto()


REMARKS = (
    Kind.GEOMETRY,
    Kind.MAP,
    Kind.HIDDEN,
    Kind.PRESSURE,
    Kind.CONSTRAINT,
    Kind.MINOR_TERM,
    Kind.MENDED,
    Kind.NOISE_FORM,
    Kind.SLOW_READING,
)
# The equation does not hold everywhere, and so a wider library might help.
FAILURES = (Kind.MISFIT, Kind.VARIES_IN_SPACE, Kind.REGION, Kind.SCALE)
_RANKS = {kind.value: rank for rank, kind in enumerate(Kind)}


class Hint(StrEnum):
    """A guess about the data that may be behind any doubt, and so is told with the first."""

    TIME_AXIS = "The time axis was assumed; if it is another, give time_axis (--time-axis)"
    RUNS = "The list was taken as snapshots; if they are separate runs, give runs (--runs)"


@dataclass(frozen=True, repr=False)
class Finding:
    """One thing to know about a result. `kind`, `equation`, `text` and `flags` are public.

    Attributes:
        kind: a value of `Kind`.
        equation: the left-hand side that it is about, or None if it is about the data.
        subject: the field, term or axis, which tells apart findings of one kind and equation.
        statement, remedy, hints: the sentences of its text.
        words: its flags.
    """

    kind: str
    equation: str | None
    statement: str
    subject: str = ""
    remedy: str = ""
    hints: tuple[str, ...] = ()
    words: tuple[str, ...] = field(default=(), metadata={"key": "flags"})

    @property
    def text(self) -> str:
        return ". ".join(filter(None, (self.statement, self.remedy, *self.hints)))

    @property
    def flags(self) -> list[str]:
        """Words for the end of the command that are known to help; empty if none is known."""
        return list(self.words)

    @property
    def is_doubt(self) -> bool:
        return self.kind not in REMARKS

    @property
    def topic(self) -> str:
        """What stays the same while a stream's figures move."""
        return f"{self.kind}:{self.equation or ''}:{self.subject}"

    def with_advice(
        self, flags: Sequence[str], equations: Iterable[str], is_whole: bool
    ) -> "Finding":
        """In place of the things that might help, one that does, and the equations it gives."""
        how = "" if is_whole else " far better"
        remedy = f"With {shlex.join(flags)}, a sample of the data is explained{how}: "
        return replace(self, remedy=remedy + "; ".join(equations), words=tuple(flags))

    def without_advice(self) -> "Finding":
        """The standard widenings were tried, and none helps."""
        return replace(self, remedy=self.remedy.replace(_WIDER, _NONE_HELPS))

    def without_maps(self) -> "Finding":
        """They were tried and do not help, or something else should be tried first."""
        if self.words != MAP_FLAGS:
            return self
        return replace(self, remedy=self.remedy.removeprefix(_MAP_IT), words=())

    def with_hint(self, hint: Hint) -> "Finding":
        return replace(self, hints=(*self.hints, hint.value))

    def summary(self) -> dict[str, Any]:
        """As `--json` prints it."""
        return {name: getattr(self, name) for name in ("kind", "equation", "text", "flags")}

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Finding({', '.join(f'{k}={v!r}' for k, v in self.summary().items())})"


def in_order(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The most important first, and each text once."""
    distinct = {finding.text: finding for finding in findings}.values()
    return tuple(sorted(distinct, key=lambda finding: _RANKS[finding.kind]))


_WIDER = (
    "On a file or an array, identify's advice names the flag that helps. Terms or fields may be "
    "missing"
)
_NONE_HELPS = (
    "No standard wider library was found to help. A field, a source or a term of another form may "
    "be missing"
)
MAP_FLAGS, GLOBE_FLAGS = ("--maps",), ("--geometry", "latlon")
_MAP_IT = "identify can map it (--maps). "
_MORE_DATA = "More data would settle it; if you know, --force or --drop it"
FINE_SCALES = "fine"  # the subject of a finding about them
_HYPERVISCOSITY = "If the solver has a hyperviscosity, add it, as in --term 'lap(lap(u))'"
_WRONG = "the coefficients are wrong"


class Cause(Enum):
    """A kind, a statement and perhaps a remedy. A fact that is a list is joined by "and"."""

    def __init__(self, kind: Kind, statement: str, remedy: str = "") -> None:
        self.kind, self._statement, self._remedy = kind, statement, remedy

    def finding(
        self,
        equation: str | None = None,
        subject: str = "",
        flags: Sequence[str] = (),
        **facts: Any,
    ) -> Finding:
        facts = {k: " and ".join(v) if isinstance(v, list) else v for k, v in facts.items()}
        statement = self._statement.format(lhs=equation, subject=subject, **facts)
        return Finding(
            self.kind.value, equation, statement, subject, self._remedy, words=tuple(flags)
        )

    # About an equation

    CONTRADICTED = (
        Kind.KNOWN,
        "the data contradict the given coefficient of {subject} in {lhs}: they give {found:.4g}, "
        "not {given:.4g}. Correct it (--known), or leave it out",
    )
    SHORT_WINDOW = (
        Kind.SHORT_WINDOW,
        "a window of {count} snapshots is too short for the batch method, whose {lhs} is then off "
        "by about {error:.0%}; use longer runs, more --memory or the default method",
    )
    NO_SIGNAL = (
        Kind.NO_SIGNAL,
        "{subject} is pure noise, or steady and uniform, so no equation can be found; check the "
        "variable and the time axis",
    )
    STEADY = (
        Kind.STEADY,
        "{subject} is steady: {lhs} is zero up to noise, so no equation can be found; use a "
        "stretch of time in which it changes, or a longer window (--memory)",
    )
    COARSE_IN_TIME = (
        Kind.UNRESOLVED,
        "{field} is under-resolved in time: it changes too much from one sample to the next for "
        "its derivatives to be measured; save snapshots more often",
    )
    COARSE_IN_SPACE = (
        Kind.UNRESOLVED,
        "{field} is under-resolved in space along {subject}: it changes too much from one sample "
        "to the next for its derivatives to be measured; use a finer grid",
    )
    MISFIT = (
        Kind.MISFIT,
        "the library does not explain {lhs}: {share:.0%} of it is left beyond noise, and any terms "
        "shown are those that carry the rest",
        _WIDER,
    )
    MISFIT_OR_NOISE = (Kind.MISFIT, MISFIT[1], f"{_WIDER}, or the noise not as given (--noise)")
    EXPLAINS_NOTHING = (
        Kind.MISFIT,
        "the library does not explain {lhs}: this equation leaves {share:.0%} of it. The measured "
        "noise would account for that, but it may be signal, or be magnified by terms that cancel",
        _WIDER,
    )
    FEW_WAVES = (
        Kind.MISFIT,
        "the terms of {lhs} cancel, and are more than it has shapes in space, so they may fit by "
        "chance. Pool several runs that start differently (--runs)",
        _WIDER,
    )
    IMITATED = (Kind.MISFIT, "the coefficients may vary only because the library lacks a term")
    QUOTIENT = (Kind.MISFIT, "the powers in {lhs} may only be imitating a quotient")
    LACKING = (Kind.MISFIT, "{lhs} may fail in some places or scales only for want of a term")
    VARIES_IN_SPACE = (
        Kind.VARIES_IN_SPACE,
        "{lhs} is explained far better if the coefficient of {term} differs from place to place, "
        "as in an uneven medium; any value that is shown is a mean over the places in use",
        f"{_MAP_IT}If you have the medium as a field, give it (--var) and its term (--term); or "
        "--select a part in which it is even",
    )
    SOURCE_VARIES = (
        Kind.VARIES_IN_SPACE,
        "{lhs} is explained far better with a steady source that differs from place to place",
        f"{_MAP_IT}If you have the source as a field, give it (--var)",
    )
    REGION = (
        Kind.REGION,
        "the equation for {lhs} does not hold {where}. With a margin, {share} of the domain was "
        "set aside, and the equation is that of the rest",
        "Look there for a source, a sponge layer, a wall, another medium or bad sensors",
    )
    STIRRED = (
        Kind.SCALE,
        "the equation for {lhs} does not hold at {bands}, as if the field were stirred there. "
        "Those scales were set aside, with {share} of {lhs}, and the equation is that of the rest",
    )
    SMALL_SCALES = (
        Kind.SCALE,
        "the equation for {lhs} does not hold at the small scales, at {bands}. They were set "
        "aside, with {share} of {lhs}, and the equation is that of the rest",
        f"The grid or the frames may miss them. {_HYPERVISCOSITY}",
    )
    DAMPED = (
        Kind.SCALE,
        "wavenumbers from about {least:.3g} up are damped more than the equation for {lhs} says",
        _HYPERVISCOSITY,
    )
    THRESHOLDS = (
        Kind.THRESHOLDS,
        "this equation leaves {share:.0%} of {lhs} beyond noise, though the library can explain "
        "it: the batch method's thresholds dropped terms. Use the default method",
    )
    RESIDUAL = (
        Kind.RESIDUAL,
        "the equation for {lhs} leaves a residual of {share:.0%}: there is much noise, or the "
        "method has not settled, or terms are missing; the adaptive method can tell which",
    )
    NOT_FINITE = (
        Kind.RESIDUAL,
        "the coefficients of {lhs} are not finite: the steps diverged, or the field has left the "
        "range of floating point. Use the default method, or --select an earlier stretch",
    )
    SET_ASIDE = (
        Kind.UPSET,
        "this equation does not explain {lhs} from t = {start:.6g} to {end:.6g}, which was given "
        "little weight: there are bad snapshots, or it changed abruptly, or a term is missing "
        "there. Look at that stretch on its own (--select)",
    )
    BRIEF_CHANGE = (
        Kind.UPSET,
        "{lhs} changed abruptly, for under two windows, through a bad snapshot or a sudden switch, "
        "so this estimate is unreliable; use a later one, or --select around it",
    )
    EMPTY = (
        Kind.EMPTY,
        "no term of the library explains {lhs} beyond noise; more snapshots, or other terms "
        "(--term), are needed",
    )
    RIVAL = (
        Kind.AMBIGUOUS,
        "terms of {lhs} cannot be told apart: {theirs} would fit as well as {ours}, so the "
        "equation is ambiguous. Pool several runs that start differently (--runs), or --drop what "
        "cannot apply",
    )
    VAGUE_MAP = (
        Kind.AMBIGUOUS,
        "the data say next to nothing of the map {subject} in {lhs}, which is NaN nearly "
        "everywhere: its term is faint, or the field reaches few places. Pool several runs that "
        "start differently (--runs)",
    )
    ONE_SHAPE = (
        Kind.AMBIGUOUS,
        "{lhs} keeps one shape in space, or very few, so a coefficient that changes cannot be told "
        "from a forcing, and none is claimed. Pool several runs that start differently (--runs), "
        "or give the forcing as a field (--var)",
    )
    BARELY_KEPT = (
        Kind.BORDERLINE,
        "a term of {lhs} is borderline: {terms} only just stands out of the noise. " + _MORE_DATA,
    )
    BARELY_MISSED = (
        Kind.BORDERLINE,
        "a term of {lhs} is borderline: {terms} only just fails to stand out of the noise. "
        + _MORE_DATA,
    )

    # About the snapshots

    STOPPED = (
        Kind.UNFINISHED,
        "the run has not finished: it was stopped after {read} snapshots, or is still going, so "
        "this equation rests on those alone. To finish it, repeat its command with --resume",
    )
    BAD_FRAMES = (
        Kind.BAD_FRAMES,
        "over a quarter of the snapshots were set aside as bad frames, the first at t = {time:.6g} "
        "({fault}). Look at them, and --select the good part; or if they are sound, pass --no-mend",
    )
    OBSTACLE = (
        Kind.OBSTACLE,
        "a region of {subject} stays at exactly {value:.6g} while the points beside it change, as "
        "in an obstacle or a saturated patch. The equation does not hold there: set those points "
        "to NaN",
    )
    LONG_STEPS = (
        Kind.GAPS,
        "at least {count} snapshots from t = {since:.6g} on gave no estimate: the interval between "
        "them is longer than dt, so each counts as a gap. If the output interval changed, read "
        "each part on its own (--select); if a solver chooses its steps, give uneven=True",
    )
    SHORT_RUNS = (
        Kind.GAPS,
        "at least {count} snapshots from t = {since:.6g} on gave no estimate: their runs are "
        "shorter than the window; give a shorter one (--memory)",
    )

    DRIFTING_TIMES = (
        Kind.TIMING,
        "from t = {since:.6g} the times rise by {step:.6g} a snapshot, but were taken to be dt = "
        "{dt:.6g} apart, which puts the coefficients off by {share:.1%} or more; give that dt, or "
        "uneven=True",
    )
    CROWDED_STEPS = (
        Kind.TIMING,
        "from t = {since:.6g} the input {subject} steps too often to leave windows between, and "
        "when it steps between two snapshots is not known, so terms may be false. Where it steps "
        "at a snapshot, give the mean of its two values there; or save snapshots more often",
    )

    # About how the source was read

    UNCHECKED_STEP = (Kind.READING, "the step along {subject} could not be checked: {reason}")
    TIME_TOO_MANY = (
        Kind.READING,
        "{subject} has one entry too many, and is uneven. The last was left out; if it is the "
        f"first that has no snapshot, {_WRONG}: save the times without it",
    )
    UNTIMED = (
        Kind.READING,
        "{subject} looks half-written: snapshots {first} to {last} have no time, and were left out",
    )
    UNREAD_SERIES = (
        Kind.READING,
        "{subject} holds {count} series of images, and only the first was read; save the one that "
        "you want on its own",
    )
    STOPPED_EARLY = (
        Kind.READING,
        "{subject} looks half-written: it has {count} of the {claimed} frames that it lists, and "
        "those were read",
    )
    RESTARTS = (
        Kind.READING,
        "{done}. That is half of them or more; if they are separate runs, save each on its own and "
        "give runs (--runs)",
    )
    TIME_GOES_BACK = (
        Kind.READING,
        "time goes from {before:.9g} to {after:.9g} at snapshot {index}, so {count} of the "
        "{total} snapshots were left out, though not all were saved twice. If a clock started "
        "again, as at midnight, mend the times, as numpy.unwrap(t, period=24) does, or give an "
        "even step with dt (--dt); if they are "
        "separate runs, save each on its own and give runs (--runs)",
    )
    UNEVEN_SENSORS = (
        Kind.READING,
        "the sensors in {subject} are numbered unevenly, but were taken as evenly spaced. If the "
        f"numbers are positions, {_WRONG}; " + "give each heading its unit, as in {example}cm",
    )
    MIXED_ROWS = (
        Kind.READING,
        "the time in {subject} goes back to before its start, and then overlaps the earlier rows, "
        "which were sorted in among the later ones or left out for them. If a clock started again, "
        f"as at midnight, {_WRONG}; add the dates",
    )
    UNFINISHED_TIMES = (
        Kind.READING,
        "{subject} looks half-written: {count} of its times, from {first:g} on, hold no whole "
        "field, and were left out",
    )
    PSEUDO_TIME = (
        Kind.READING,
        "{subject} was solved with the scheme {scheme}, so its times count iterations, and a time "
        "derivative in them means nothing; solve it with a transient scheme",
    )
    SHORT_FIELD = (
        Kind.READING,
        "{subject} has only {count} of the {total} snapshots, so the later ones of the other "
        "fields were left out; to use them, choose those fields with variables (--var)",
    )
    UNEVEN_NAMES = (
        Kind.READING,
        "the numbers in the file names are unevenly spaced, but the snapshots were taken as even; "
        f"if the numbers count time, {_WRONG}",
    )
    FAULTY_COORDINATE = (
        Kind.READING,
        "{fault}, but was taken as even with the step that was given. Unless the coordinate itself "
        f"is in error, {_WRONG}; mend it",
    )
    UNEVEN_COORDINATE = (
        Kind.READING,
        "the coordinate {subject} is unevenly spaced (steps from {least:.6g} to {most:.6g}), but "
        "was taken as even with the step that was given. Unless the coordinate itself is in error, "
        f"{_WRONG}; " + "leave out {option} (--{option}) to use it as it is",
    )
    SOLVERS_STEP = (
        Kind.READING,
        "the source's dt = {step:.6g} was assumed to be the time between snapshots, but {reason}. "
        f"If it is the solver's step, {_WRONG}; give the time between snapshots with dt (--dt)",
    )
    ORDER_OF_AXES = (
        Kind.READING,
        "the spatial axes were assumed to be stored in the order {taken}, which the source does "
        "not say. Their steps differ, so the coefficients depend on it; give the order with axes "
        "(--axes {other}, or --axes {taken})",
    )
    TWO_READINGS = (
        Kind.READING,
        "the {count} values of {subject!r} could lie along time or along {axis}, and were read "
        "along {taken}; if that is wrong, so is the equation. To settle it, name its dimension, as "
        "xarray and NetCDF do, or save it in the field's whole shape and give --lhs",
    )
    BLANK_ENDING = (
        Kind.READING,
        "{subject} looks half-written: snapshots {first} to {last} hold the fill value {blank}, as "
        "parts that were never written do; they were left out",
    )
    BLANK_ROWS = (
        Kind.READING,
        "{subject} may be half-written: its last {rows} rows hold only the fill value {blank}. "
        "They were taken as data; if they are not, --select the rest",
    )
    BLANK_CHUNKS = (
        Kind.READING,
        "some chunks of {subject} hold only the fill value; they were taken as data, but if they "
        "were never written the store is incomplete and the result is wrong",
    )
    RARE_FIELD = (
        Kind.READING,
        "{subject} was saved only {count} times, and another field {total} times, so it was left "
        "out; to read it at its own times, choose it with variables (--var)",
    )
    UNSHARED_STEPS = (
        Kind.READING,
        "{count} of the {total} snapshots lack {subject}, and were left out; to use them, choose "
        "the other fields with variables (--var)",
    )
    UNTIMED_STEPS = (
        Kind.READING,
        "{count} of the {total} snapshots were saved without {subject}, and were left out; if all "
        "are evenly spaced, use them by giving the time between them with dt (--dt)",
    )
    EMPTY_PARTS = (
        Kind.READING,
        "{count} of the {total} parts of {subject} hold none of the fields, and were left out",
    )
    UNFINISHED_PARTS = (
        Kind.READING,
        "{subject} looks half-written: its last snapshots lack a time or a field. In all parts of "
        "the record, {count} such were left out",
    )
    OTHER_FILES = (
        Kind.READING,
        "{subject} and any files named like it were left out, since {reason}. To read those, pass "
        "them by a pattern",
    )
    BROKEN_LINKS = (
        Kind.READING,
        "{count} of the links in {subject} lead nowhere, as that to {target} does, so whatever "
        "they stood for was left out; put those files beside it",
    )
    CURVED_COORDINATES = (
        Kind.READING,
        "{subject} says that its coordinates are {system}, but they were taken as Cartesian, so "
        "terms that the curvature brings are lacking; say what they are with geometry (--geometry)",
    )
    UNFINISHED = (Kind.READING, "snapshot {index} is half-written and was left out")

    # About a score or a simulation

    ILL_POSED = (
        Kind.ILL_POSED,
        "the equations are ill-posed: the shorter a wave, the faster it grows. The grid's shortest "
        "double every {doubling:.3g}, and swamp the solution from about t = {time:.6g}; any later "
        "snapshots are NaN. Check the signs of the highest derivatives, and the order of the times",
    )
    BLOWS_UP = (
        Kind.BLOW_UP,
        "the solution blows up at t = {time:.6g}, and later snapshots are NaN. A term that limits "
        "it may be missing, or the grid too coarse, or the first snapshot too noisy",
    )
    UNCHECKED = (
        Kind.UNCHECKED,
        "the noise in these data could hide a misfit of {share:.0%} of {lhs}, so its score says "
        "little; use more data, or a stretch in which the field changes more",
    )
    FROZEN = (
        Kind.PARTIAL,
        "{terms} in {lhs} changed during the run; the equation was taken as it was at "
        "t = {time:.6g}, so it holds only for data like those of that time",
    )
    NOT_SET_ASIDE = (
        Kind.PARTIAL,
        "the run found {where} in which the equation for {lhs} does not hold; here it was taken "
        "to hold there too, without whatever else acts there",
    )
    PARTLY_MAPPED = (
        Kind.PARTIAL,
        "the map {subject} is not known on {share:.0%} of this grid, which a score leaves out and "
        "a simulation fills with the nearest known value; --select the part where it is known",
    )
    OTHER_UNITS = (
        Kind.READING,
        "{subject} is in {ours} here, but was in {theirs} for the run, and nothing was converted; "
        "give the steps in the run's units (--dx, --dt)",
    )

    # What was done, and is no reason for doubt

    ON_THE_GLOBE = (
        Kind.GEOMETRY,
        "The coordinates are a latitude and a longitude, and were taken as a flat grid in degrees. "
        "For the equation on the globe, in metres, give geometry (--geometry latlon).",
    )
    MAPPED = (
        Kind.MAP,
        "{subject} is a function of position, from {low:.4g} to {high:.4g} on the {share:.0%} of "
        "the grid where it is known. It is in the result's maps, and drawn in the report.",
    )
    NOT_MAPPED = (Kind.MAP, "The data say nothing of {subject}, whose map is NaN.")
    HIDDEN = (
        Kind.HIDDEN,
        "The equation for {lhs} holds up to a gradient, such as that of a pressure which was not "
        "saved. Terms that are pure gradients cannot be seen.",
    )
    PRESSURE = (
        Kind.PRESSURE,
        "There is no equation for {lhs}: the field acts as a pressure, which the flow fixes at "
        "each moment. To see how, give its Laplacian as a left-hand side (--lhs).",
    )
    NO_PROJECTION = (
        Kind.PRESSURE,
        "py-pde does not solve for a pressure, so these equations will not keep the flow free of "
        "divergence; use to_sympy() with a solver that does",
    )
    CONSTRAINT = (Kind.CONSTRAINT, "The fields obey {sums}.")
    MINOR_TERMS = (
        Kind.MINOR_TERM,
        "Left out of {lhs}, as too small to be told from a solver's own error: {terms}.",
    )
    LAGGED = (
        Kind.MENDED,
        "Snapshots of {early} were saved {time:.3g} earlier than those of {late}, as by a leapfrog "
        "scheme. This was allowed for.",
    )
    MENDED_POINTS = (Kind.MENDED, "Mended {points}.")
    FRAMES_SET_ASIDE = (Kind.MENDED, "Set aside {count}: {frames}.")
    UNDEFINED = (
        Kind.MENDED,
        "Left out the places and times at which {functions} has no value: outside its domain, or "
        "where a divisor is lost in its noise.",
    )
    MASKED = (
        Kind.MENDED,
        "Left out a region where {subject} stays at exactly {value:.6g}, as an obstacle.",
    )
    NOISE_FORM = (Kind.NOISE_FORM, "The noise {traits}. This was allowed for.")
    DECODED_AGAIN = (
        Kind.SLOW_READING,
        "The compressed chunks {chunks} span {depth} snapshots, more than there is memory to hold, "
        "so each is decoded {times} times. Rechunk the data to {better}, or give max_memory "
        "(--max-memory) {enough:.0f}MB.",
    )


_FRAMES_NAMED = 5  # a finding lists at most so many bad frames
_REGIONS_NAMED = 4  # and so many regions


def _counted(count: int, what: str) -> str:
    return f"1 {what}" if count == 1 else f"{count:,} {what}s"


def _percent(share: float) -> str:
    if share < 0.01:
        return "under 1%"
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def about_regions(
    lhs: str, regions: Sequence[Mapping[str, Any]], axes: Sequence[str], share: float
) -> Finding:
    """From `settings["set_aside"][lhs]`."""

    def where(region: Mapping[str, Any]) -> str:
        spans = [
            f"{axis} = " + " and ".join(f"{low:.10g} to {high:.10g}" for low, high in along_axis)
            for axis, along_axis in zip(axes, region["spans"], strict=True)
            if along_axis
        ]
        worst = ", ".join(f"{a} = {x:.10g}" for a, x in zip(axes, region["worst"], strict=True))
        box = f"{'outside' if region['is_outside'] else 'at'} {', '.join(spans)}"
        return f"{box if spans else 'in a band across the domain'} (worst near {worst})"

    named = [where(region) for region in regions[:_REGIONS_NAMED]]
    if len(regions) > _REGIONS_NAMED:
        named.append(f"in {_counted(len(regions) - _REGIONS_NAMED, 'more place')}")
    return Cause.REGION.finding(lhs, where=", nor ".join(named), share=_percent(share))


def about_bands(
    lhs: str, bands: Sequence[Sequence[float]], are_fine: bool, share: float
) -> Finding:
    """From `settings["set_aside"][lhs]`. A wavenumber is 2 pi over the wavelength."""
    spans = [" to ".join(dict.fromkeys(f"{k:.3g}" for k in band)) for band in bands]
    text = f"wavenumbers {' and '.join(spans)}"
    highest = bands[-1][-1]
    if highest:
        text += f" (wavelengths down to {math.tau / highest:.3g})"
    cause, subject = (Cause.SMALL_SCALES, FINE_SCALES) if are_fine else (Cause.STIRRED, "")
    return cause.finding(lhs, subject, bands=text, share=_percent(share))


def _as_constraint(weights: Mapping[str, float]) -> str:
    """The weights are 1 or -1."""
    signed = (f"{'-' if weight < 0 else '+'} {term}" for term, weight in weights.items())
    return " ".join(signed).removeprefix("+ ") + " = 0"


def about_structure(ties: Mapping[str, Any]) -> list[Finding]:
    """From `Context.ties`."""
    findings = [Cause.HIDDEN.finding(lhs) for lhs in ties.get("hidden", ())]
    findings += [Cause.PRESSURE.finding(lhs) for lhs in ties.get("pressures", ())]
    sums = [_as_constraint(weights) for weights in ties.get("constraints", ())]
    if sums:
        findings.append(Cause.CONSTRAINT.finding(sums=sums))
    return findings


def about_maps(maps: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """From `Context.maps`."""
    findings = []
    for name, stored in maps.items():
        known = list(compress(stored["values"], stored["known"]))
        facts: dict[str, Any] = {"low": min(known, default=0), "high": max(known, default=0)}
        cause = Cause.MAPPED if known else Cause.NOT_MAPPED
        findings.append(cause.finding(None, name, share=len(known) / len(stored["known"]), **facts))
    return findings


def about_reuse(
    varying: Mapping[str, Iterable[str]], time: float, doubts: Iterable[Finding]
) -> list[Finding]:
    """For a run's equations, which are to be used at all times, places and scales."""
    parts: dict[str, str] = {Kind.REGION: "places", Kind.SCALE: "scales"}
    findings = [
        Cause.FROZEN.finding(lhs, terms=list(terms), time=time) for lhs, terms in varying.items()
    ]
    for doubt in doubts:
        if doubt.kind in parts:
            findings.append(Cause.NOT_SET_ASIDE.finding(doubt.equation, where=parts[doubt.kind]))
    return findings


def about_lags(lags: Mapping[str, float]) -> list[Finding]:
    """From `settings["lags"]`."""
    early = [name for name, lag in lags.items() if lag < 0]
    late = [name for name, lag in lags.items() if lag > 0]
    if not late:
        return []
    return [Cause.LAGGED.finding(early=early, late=late, time=2 * lags[late[0]])]


def about_minor_terms(minor: Mapping[str, Mapping[str, float]]) -> list[Finding]:
    return [
        Cause.MINOR_TERMS.finding(lhs, terms=[f"{term} ({w:.3g})" for term, w in terms.items()])
        for lhs, terms in minor.items()
    ]


def about_mending(mended: Mapping[str, Any]) -> list[Finding]:
    """From `settings["mended"]`."""
    findings = []
    kinds = {"outliers": "outlier", "missing": "missing point"}
    points = [_counted(mended[key], what) for key, what in kinds.items() if key in mended]
    if points:
        findings.append(Cause.MENDED_POINTS.finding(points=points))
    count = mended.get("frames")
    if count:
        first = mended["first_frames"][:_FRAMES_NAMED]
        frames = ", ".join(f"t = {time:.6g} ({fault})" for time, fault in first)
        if count > len(first):
            frames += ", ..."
        findings.append(
            Cause.FRAMES_SET_ASIDE.finding(count=_counted(count, "bad frame"), frames=frames)
        )
    if undefined := mended.get("undefined"):
        findings.append(Cause.UNDEFINED.finding(functions=" or ".join(undefined)))
    solid = mended.get("obstacle", {})
    return findings + [Cause.MASKED.finding(None, name, value=v) for name, v in solid.items()]


_SENSOR_TRAITS = {
    "pixel_offset_share": "has an offset per pixel ({:.0%} of its variance)",
    "pixel_gain": "has a gain per pixel (off by about {:.2%})",
    "frame_offset": "has an offset per frame (of about {:.2g})",
    "frame_gain": "has a gain per frame (off by about {:.2%})",
}


def about_noise(form: Mapping[str, Any]) -> list[Finding]:
    """From `settings["noise_form"]`. Nothing is said of white noise."""
    lengths = [
        f"{length:.2g} {'snapshots' if axis == 't' else f'points along {axis}'}"
        for axis, length in form.get("correlation", {}).items()
    ]
    traits = [f"is correlated over {' and '.join(lengths)}"] if lengths else []
    traits += [f"depends on the value of {name}" for name in form.get("variance", {})]
    traits += [text.format(form[key]) for key, text in _SENSOR_TRAITS.items() if form.get(key)]
    return [Cause.NOISE_FORM.finding(traits=", and ".join(traits))] if traits else []


def about_reading(slow: Mapping[str, Any]) -> list[Finding]:
    """From `settings["slow_reading"]`."""
    if not slow:
        return []
    shapes = {key: tuple(slow[key]) for key in ("chunks", "better")}
    return [Cause.DECODED_AGAIN.finding(**{**slow, **shapes})]
