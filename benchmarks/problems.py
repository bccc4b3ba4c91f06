"""Problems with known equations: the public files, and runs of py-pde, an independent solver."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.io

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES

RESULTS = Path(os.environ.get("FASTWSINDY_RESULTS", "results"))


@dataclass
class Problem:
    """`fields` holds [time, space...] arrays; `options` is what a user would have to say."""

    fields: dict[str, np.ndarray]
    dx: float | tuple[float, ...]
    dt: float
    truth: dict[str, dict[str, float]]
    options: dict = field(default_factory=dict)

    def noisy(self, ratio: float, seed: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(seed)
        return {
            name: u + ratio * np.sqrt(np.nanmean(u**2)) * rng.standard_normal(u.shape)
            for name, u in self.fields.items()
        }

    def identify(self, ratio: float = 0.0, seed: int = 0, **options) -> fw.Result:
        options = {"dx": self.dx, "dt": self.dt, "lhs": list(self.truth)} | self.options | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fw.IdentificationWarning)
            return fw.identify(self.noisy(ratio, seed), **options)

    def score(self, equations: dict[str, dict[str, float]]) -> tuple[bool, float]:
        """Whether the support is exact, and E2."""
        exact = all(set(equations[lhs]) == set(terms) for lhs, terms in self.truth.items())
        return exact, fw.metrics.coefficient_error(equations, self.truth)


def cached(name: str, make) -> np.ndarray:
    path = RESULTS / "data" / f"{name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.npy")
        np.save(draft, make())
        draft.replace(path)
    return np.load(path)


def example(name: str, steps: int | None = None) -> Problem:
    """One of the paper's problems, with its coefficients at t = 0."""
    source = EXAMPLES[name]
    steps = steps or source.steps
    u = cached(f"{name}-{steps}", lambda: np.array(list(source.snapshots(steps))))
    return Problem({"u": u}, source.dx, source.dt, {source.lhs: source.truth(0)})


_KS = {"u_t": {"(u^2)_x": -0.5, "u_xx": -1.0, "u_xxxx": -1.0}}
_NLS = {
    "ure_t": {"uim_xx": -0.5, "ure^2*uim": -1.0, "uim^3": -1.0},
    "uim_t": {"ure_xx": 0.5, "ure^3": 1.0, "ure*uim^2": 1.0},
}
_OSCILLATOR = {"ure_t": {"uim_xx": -0.5, "x^2*uim": 0.5}, "uim_t": {"ure_xx": 0.5, "x^2*ure": -0.5}}
PUBLIC = {
    "burgers": ("usol", {"u_t": {"(u^2)_x": -0.5, "u_xx": 0.1}}),
    "kuramoto_sivishinky": ("uu", _KS),
    "wsindy_ks": ("U_exact", _KS),
    "wsindy_burgers_shock": ("U_exact", {"u_t": {"(u^2)_x": -0.5}}),
    "nls": ("usol", _NLS),
    "harmonic_osc": ("usol", _OSCILLATOR),
}


def public(folder: Path, name: str) -> Problem:
    array, truth = PUBLIC[name]
    file = scipy.io.loadmat(folder / f"{name}.mat", simplify_cells=True)
    u, x, t = file[array], file["x"], file.get("tt", file.get("t"))
    fields = {"u": u.real.T} if "u_t" in truth else {"ure": u.real, "uim": u.imag}
    added = [term for terms in truth.values() for term in terms if "x^2" in term]
    options = {"origin": x[0], "library": fw.Library(add=added)}
    return Problem(fields, np.diff(x).mean(), np.diff(t).mean(), truth, options)
