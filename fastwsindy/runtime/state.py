"""The changing part of an object, as plain data and arrays. A class lists it in `STATE`."""

from typing import Any

import numpy as np


def dump(owner: Any) -> Any:
    """Nested dicts and lists of JSON values and arrays. The arrays are not copied."""
    if hasattr(owner, "STATE"):
        return {name: dump(getattr(owner, name)) for name in owner.STATE}
    if isinstance(owner, list):
        return [dump(item) for item in owner]
    return owner.item() if isinstance(owner, np.generic) else owner


def restore(owner: Any, state: dict[str, Any]) -> None:
    """Undo `dump` on an object built with the same settings. Arrays are filled in place."""
    for name in owner.STATE:
        current, value = getattr(owner, name), state[name]
        if isinstance(current, np.ndarray):
            np.copyto(current, np.reshape(value, current.shape))
        elif hasattr(current, "STATE"):
            restore(current, value)
        elif isinstance(current, list) and current and hasattr(current[0], "STATE"):
            for item, part in zip(current, value, strict=True):
                restore(item, part)
        else:
            setattr(owner, name, value)
