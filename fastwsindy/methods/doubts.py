"""The reasons to doubt an equation, in words that name the cause and what to try."""

from collections.abc import Iterable

from ..noise.model import NoiseModel
from ..weakform.givens import Givens
from .adaptive.constants import UNEXPLAINED
from .adaptive.verdict import Verdict

Doubts = dict[str, str]  # a message for each cause, which is "SUBJECT KIND"
_ROUGH, _ROUGH_IF_MISFIT = 0.03, 0.002  # share of the signal's variance near the Nyquist frequency
OTHER_CAUSES = (
    "Terms or fields may be missing (--term, --products, --mixed, --trig, --var), or the left-hand "
    "side may be wrong (--lhs)"
)
_FAINT = 0.1  # share of a field's variance that is signal


def patience(cause: str, memory: int) -> int:
    """For how many windows a doubt must hold before a stream warns. Some just need more data."""
    kind = cause.rpartition(" ")[2]
    if kind in ("upset", "misfit"):  # a true change looks like these until it has passed the window
        return 8 + 2 * memory
    return 64 if kind in ("rival", "empty", "borderline") else 16


def _resolution(givens: Givens, name: str, rough: list[float], least: float) -> Doubts:
    doubts = {}
    for axis, share in zip(("time", *givens.problem.symbols.axes), rough, strict=True):
        if share > least:
            where, remedy = (
                ("time", "save snapshots more often")
                if axis == "time"
                else (f"space along {axis}", "use a finer grid")
            )
            doubts[f"{name} {where}"] = (
                f"{name} is under-resolved in {where}: it changes too much from one sample to the "
                f"next for its derivatives to be measured; {remedy}"
            )
    return doubts


def _listing(givens: Givens, terms: Iterable[int]) -> str:
    return " and ".join(givens.problem.term_names[j] for j in terms)


def doubts_about(givens: Givens, noise: NoiseModel, equation: int, verdict: Verdict) -> Doubts:
    lhs = givens.problem.lhs[equation]
    name = str(lhs.factors[0])
    signal, rough = noise.shares(givens.problem.symbols.fields.index(name))
    if givens.problem.known[equation].any():  # the known terms may leave nothing to explain
        verdict = verdict._replace(steady=False, empty=False)
    if verdict.steady and signal < _FAINT:
        return {
            f"{name} noise": f"{name} is pure noise, or steady and uniform, so no equation can "
            "be found; check the variable and the time axis"
        }
    if verdict.steady:
        return {
            f"{name} steady": f"{name} is steady: {lhs} is zero up to noise, so no equation can be "
            "found; use a stretch of time in which it changes, or a longer window (--memory)"
        }
    misfit = verdict.misfit
    least = _ROUGH_IF_MISFIT if misfit else _ROUGH
    doubts = _resolution(givens, name, rough, least) if signal > _FAINT else {}
    if misfit and not (verdict.set_aside and verdict.unexplained < UNEXPLAINED):
        share = min(max(verdict.unexplained, 0.01), 1)
        rest = "" if verdict.empty else ", and the terms shown are those that carry the rest"
        told = "" if givens.settings.noise is None else ", or the noise not as given (--noise)"
        doubts[f"{lhs} misfit"] = (
            f"the library does not explain {lhs}: {share:.0%} of it is left beyond noise{rest}. "
            f"{OTHER_CAUSES}{told}"
        )
    elif verdict.set_aside:
        start, end = (tick * givens.settings.dt for tick in verdict.set_aside)
        doubts[f"{lhs} upset"] = (
            f"this equation does not explain {lhs} from t = {start:.6g} to {end:.6g}, which was "
            "given little weight: there are bad snapshots, or it changed abruptly, or a term is "
            "missing there. Look at that stretch on its own (--select)"
        )
    elif verdict.is_brief:
        doubts[f"{lhs} upset"] = (
            f"{lhs} changed abruptly, for under two windows, through a bad snapshot or a sudden "
            "switch, so this estimate is unreliable; use a later one, or --select around it"
        )
    elif verdict.empty:
        doubts[f"{lhs} empty"] = (
            f"no term of the library explains {lhs} beyond noise; more snapshots, or other terms "
            "(--term), are needed"
        )
    elif verdict.rival:
        ours, theirs = (_listing(givens, terms) for terms in verdict.rival)
        doubts[f"{lhs} rival"] = (
            f"terms of {lhs} cannot be told apart: {theirs} would fit as well as {ours}, so the "
            "equation is ambiguous. Pool several runs that start differently (--runs), or --drop "
            "what cannot apply"
        )
    elif verdict.barely_kept or verdict.barely_missed:
        kept, missed = (
            _listing(givens, terms) for terms in (verdict.barely_kept, verdict.barely_missed)
        )
        parts = [f"{kept} only just stands out of the noise"] * bool(kept)
        parts += [f"{missed} only just fails to stand out of the noise"] * bool(missed)
        doubts[f"{lhs} borderline"] = (
            f"a term of {lhs} is borderline: {', and '.join(parts)}. More data would settle it; "
            "if you know, --force or --drop it"
        )
    return doubts
