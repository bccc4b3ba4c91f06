"""From a source and the user's keywords to field names and settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..settings import Settings
from ..sources.reading.source import Source
from ..streaming.intake import Intake, name_in_lhs
from ..terms.geometry import GEOMETRIES, is_named
from ..terms.library import Library, resolve
from ..terms.term import Symbols
from .axis_units import heeding_units


def settings_for(sources: list[Source], keywords: Mapping[str, Any]) -> Settings:
    """The source's steps and axes, and its left-hand side if it notes one, as `simulate` does."""
    source = sources[0]
    is_uneven = any(run.spacings[0].is_uneven for run in sources)
    clock, *space = source.spacings
    noted = source.catalog.attrs.get("lhs")
    known: dict[str, Any] = {
        "axes": source.axes,
        "origin": [spacing.origin for spacing in space],
        "lhs": noted if isinstance(noted, str) and len(source.fields) == 1 else None,
    }
    if keywords.get("geometry") == "latlon":  # which goes by the names
        pairs = zip(source.axes, source.on_the_globe, strict=True)
        roles = GEOMETRIES["latlon"].roles
        known["axes"] = [
            name if any(is_named(role, name) for role in roles) else said or name
            for name, said in pairs
        ]
    if isinstance(noted, list):  # of a system, some of whose fields may have been left out
        present = [lhs for lhs in noted if str(lhs).rpartition("_")[0] in source.fields]
        known["lhs"] = present or None
    moving = [name for name, field in source.fields.items() if field.places[0] is not None]
    if isinstance(keywords.get("library"), Mapping):
        known["lhs"] = None  # its keys say
    elif len(moving) < len(source.fields):
        known["lhs"] = [f"{name}_t" for name in moving]  # a steady field has no equation
    given = {key: value for key, value in keywords.items() if value is not None}
    steps = {"dt": clock.step, "dx": [spacing.step for spacing in space]}
    settings = Settings.from_keywords(known | given | steps)
    places = [
        np.asarray(spacing.ticks).tolist() if spacing.is_uneven else None for spacing in space
    ]
    settings = replace(settings, places=places if any(places) else None, is_uneven=is_uneven)
    units = {axis: spacing.unit for axis, spacing in zip(settings.axes, space, strict=False)}
    return heeding_units(settings, units)


def field_names(source: Source, settings: Settings) -> list[str]:
    """The source's names; but a lone field takes the name that `lhs` or the terms give it."""
    if len(source.fields) > 1:
        return list(source.fields)
    ((name, field),) = source.fields.items()
    if settings.vorticity and settings.vorticity.isidentifier() and name == "u":
        return [settings.vorticity]  # a bare array, whose name the velocity needs
    if settings.lhs:
        return [name_in_lhs(settings.lhs, field.is_complex)]
    for candidate in (name, "u"):
        fields = Intake({candidate: field.is_complex}, len(source.axes)).fields
        try:
            library, inputs = settings.library, tuple(source.inputs)
            known = fields, settings.axes, library.functions, inputs
            assert isinstance(library, Library)  # one for each equation names the `lhs`
            resolve(library, Symbols(*known, unknown=tuple(library.unknown)))
        except InputError:
            continue
        return [candidate]
    return [name]
