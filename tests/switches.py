"""A way to switch off a rule that is one clause of a function, and has no name to be replaced
by."""

import inspect
import pkgutil
import textwrap
from unittest.mock import patch


def with_clause(name, old, new):
    """A context in which a function of the package has `new` in its source for `old`."""
    function = pkgutil.resolve_name(f"fastwsindy.{name}")
    source, defined = textwrap.dedent(inspect.getsource(function)), {}
    assert source.count(old) == 1, f"{name} no longer has the clause {old!r}"
    exec(source.replace(old, new), function.__globals__, defined)
    return patch(f"fastwsindy.{name}", defined[function.__name__])
