"""What was done to the data, and what their noise is like, in words."""

from collections.abc import Mapping
from typing import Any

_SHOWN = 5  # bad frames


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def _mending(mended: Mapping[str, Any]) -> list[str]:
    lines = []
    kinds = {"outliers": "outlier", "missing": "missing point"}
    if points := [_counted(mended[key], what) for key, what in kinds.items() if key in mended]:
        lines.append(f"Mended {' and '.join(points)}.")
    if count := mended.get("frames"):
        listed = [f"t = {time:.6g} ({fault})" for time, fault in mended["first_frames"][:_SHOWN]]
        more = ", ..." * (count > _SHOWN)
        lines.append(f"Set aside {_counted(count, 'bad frame')}: {', '.join(listed)}{more}.")
    for name, value in mended.get("obstacle", {}).items():
        lines.append(
            f"Left out a region where {name} stays at exactly {value:.6g}, as an obstacle."
        )
    return lines


def _noise(form: Mapping[str, Any]) -> list[str]:
    lengths = [
        f"{length:.2g} {'snapshots' if axis == 't' else f'points along {axis}'}"
        for axis, length in form.get("correlation", {}).items()
    ]
    traits = [f"is correlated over {' and '.join(lengths)}"] * bool(lengths)
    traits += [f"depends on the value of {name}" for name in form.get("variance", {})]
    if share := form.get("pixel_offset_share"):
        traits.append(f"has an offset per pixel ({share:.0%} of its variance)")
    if size := form.get("frame_offset"):
        traits.append(f"has an offset per frame (of about {size:.2g})")
    return [f"The noise {', and '.join(traits)}. This was allowed for."] if traits else []


def findings(settings: Mapping[str, Any]) -> list[str]:
    """A sentence for each thing in `Estimate.settings`; none for sound data with white noise."""
    return _mending(settings.get("mended", {})) + _noise(settings.get("noise_form", {}))
