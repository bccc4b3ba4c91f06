"""What the tests of readers share."""

import warnings

import fastwsindy as fw

from ..support import assert_equation
from .saved_files import IN_A_LINE, IN_A_PLANE


def assert_true_equation(record):
    truth = IN_A_PLANE if len(record["settings"]["axes"]) == 2 else IN_A_LINE
    assert_equation(record["equations"]["u_t"], truth, 2e-3)


def read(data, **options):
    """The fields and the coordinates that `identify` would be given. Its warnings are not."""
    quiet = warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning)
    with quiet, fw.open_dataset(data, **options) as opened:
        return opened.load().rename(time="t")
