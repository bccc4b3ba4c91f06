"""fastwsindy with its defaults against PySPIDER, which is helped with the truth.

It needs Python 3.12 or later, and `pip install pyspider-sr "numpy<2.4"`.
"""

import re
import time
import warnings

import numpy as np
from PySPIDER.commons import sparse_reg_bf as regression
from PySPIDER.commons.library import Observable
from PySPIDER.commons.z3base import Antisymmetric
from PySPIDER.continuous.process_library_terms import SRDataset

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES
from fastwsindy.examples.navier_stokes import VISCOSITY

from .tables import percent, table

SIZE, COUNT, DOMAINS, WIDTHS = 48, 60, 64, (16, 24, 32)
FLOWS = {
    "decaying, with its pressure": {},
    "decaying, with none": {"pressure": False},
    "stirred, with none": {"pressure": False, "stirred": True},
}


def _plain(term) -> str:
    """PySPIDER's name, with a, b, c for its indices and d for its derivative."""
    names = {0x3B1: "a", 0x3B2: "b", 0x3B3: "c", 0x2202: "d", 0xB2: "^2", 0xB7: "*"}
    return str(term).translate(names)


def _truth(has_pressure: bool) -> dict[str, float]:
    """A sum that is zero, with the rate first. Without a pressure it is the curl."""
    if has_pressure:
        return {"dt u_a": 1, "u_b * db u_a": 1, "da p": 1, "db^2 u_a": -VISCOSITY}
    carried = {"u_c * da dc u_b": 1, "da u_c * dc u_b": 1}
    return {"dt da u_b": 1, **carried, "da dc^2 u_b": -VISCOSITY}


def _error(found: dict[str, float], truth: dict[str, float]) -> float:
    """The worst of any coefficient; infinite unless the terms are right."""
    return max(abs(found[k] / w - 1) for k, w in truth.items()) if {*found} == {*truth} else np.inf


def spider(flow, fields: dict[str, np.ndarray], width: int) -> float:
    """It is told the left-hand side, the number of terms, and that div u = 0."""
    data = {"u": np.stack([np.moveaxis(fields[name], 0, -1) for name in "uvw"], -1)}
    data |= {"p": np.moveaxis(fields["p"], 0, -1)} if "p" in fields else {}
    truth, kind = _truth("p" in data), 1 if "p" in data else Antisymmetric(rank=2)
    record = SRDataset(
        world_size=np.array(data["u"].shape[:-1]),
        data_dict=data,
        observables=[Observable(string=name, rank=int(name == "u")) for name in data],
        dxs=[flow.dx] * 3 + [flow.dt],
        irreps=[kind],
    )
    record.make_libraries(max_complexity=5 - len(data), max_observables=3, max_dt=1, max_dx=3)
    library = record.libs[kind]
    library.terms = [t for t in library.terms if not re.search(r"d(.) u_\1", _plain(t))]
    np.random.seed(0)
    record.make_domains(DOMAINS, [width] * 4)
    record.make_weights(m=6, qmax=0)
    record.set_LT_scale(L=1 / 3, T=1)
    record.make_library_matrices(parallel=False)
    names = list(map(_plain, library.terms))
    weights = regression.sparse_reg_bf(
        library.Q,
        regression.Scaler(None, library.col_weights),
        regression.Initializer("combinatorial", len(names)),
        regression.Residual("hybrid"),
        regression.ModelIterator(len(names)),
        regression.Threshold("jump", n_terms=len(truth)),
        inhomog=True,
        inhomog_col=(rate := names.index(next(iter(truth)))),
    ).xi
    return _error({k: w / weights[rate] for k, w in zip(names, weights, strict=True) if w}, truth)


def ours(flow, fields: dict[str, np.ndarray]) -> float:
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        found = fw.identify(fields, dx=flow.dx, dt=flow.dt, periodic=True, threads=1)
    truth = {"div(U U)": -1, "lap(U)": VISCOSITY} | ({"grad(p)": -1} if "p" in fields else {})
    return _error(found.vector_equations.get("U_t", {}), truth)


def _timed(method, *arguments) -> tuple[float, float]:
    start = time.perf_counter()
    return method(*arguments), time.perf_counter() - start


def _row(name: str, ratio: float) -> list[str]:
    flow = EXAMPLES["navier-stokes"].variant(**FLOWS[name])
    snapshots = list(flow.snapshots(COUNT, noise=ratio, shape=(SIZE,) * 3))
    fields = {key: np.array([own[key] for own in snapshots]) for key in snapshots[0]}
    ours(flow, fields)  # the kernels are loaded
    found = _timed(ours, flow, fields), min(_timed(spider, flow, fields, w) for w in WIDTHS)
    cells = (f"{f'{e:.3%}' if e < np.inf else 'wrong terms'}, {s:.1f} s" for e, s in found)
    return [name, percent(ratio), *cells]


if __name__ == "__main__":
    rows = (_row(name, ratio) for name in FLOWS for ratio in (0, 0.05))
    table(["flow", "noise", "fastwsindy", "PySPIDER"], rows)
