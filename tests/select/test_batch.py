"""The batch method."""

import numpy as np

import fastwsindy as fw

from .. import naive
from ..support import KS, KS_STEPS, KS_TRUTH, assert_equation, noisy, simulated, weights


def test_batch_is_mstls_on_all_rows():
    data = noisy(simulated("ks", 400)[:60], 0.05)
    grid = {"half_width": (15,), "degree": (9,), "stride": (8,)}
    result = fw.identify(data, method="batch", memory=11, **grid, **KS_STEPS)
    systems = [
        naive.system(data[i : i + 11], 1, (KS.dx,), KS.dt, periodic=(False,), **grid)
        for i in range(50)
    ]
    expected = naive.mstls(*(np.concatenate(part) for part in zip(*systems, strict=True)))
    found = weights([result], [name for name, *_ in naive.paper_terms(1)])[0]
    assert np.allclose(found, expected, rtol=1e-8, atol=0)


def test_batch_with_defaults():
    result = fw.identify(noisy(simulated("ks", 400), 0.1), method="batch", **KS_STEPS)
    assert_equation(result.equations["u_t"], KS_TRUTH, 2e-2)
    assert all(abs(w + 1) < 4 * result.stderr["u_t"][k] for k, w in result.equations["u_t"].items())
