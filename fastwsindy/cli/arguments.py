"""The flags. This module imports nothing heavy, so that `--help` is instant."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__
from ..methods import METHODS

_EXAMPLES = """examples:
  fastwsindy identify run.zarr
  fastwsindy identify waves.nc --lhs u_tt --term u_t
  fastwsindy identify flow.h5 --var w --var u --var v --lhs w_t --periodic
  fastwsindy identify 'out/step_*.npy' --dx 0.1 --dt 0.01 --json

The equations go to standard output; what was read, progress and warnings to standard error.
Exit status: 0 for a result, 2 for bad input, 128 + the signal if stopped."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fastwsindy: error: {message}; see '{self.prog} --help'\n")


def _comma_list(kind: Callable[[str], Any], *words: str) -> Callable[[str], Any]:
    """An argparse type that reads one value, several with commas between, or one of `words`."""

    def number(text: str) -> Any:  # argparse shows this name: "invalid number value"
        values = [text] if text in words else [kind(part) for part in text.split(",")]
        return values[0] if len(values) == 1 else values

    return number


def _selection(text: str) -> tuple[str, slice]:
    axis, _, bounds = text.partition("=")
    try:
        if bounds.count(":") in (1, 2):
            return axis, slice(*(int(part) if part else None for part in bounds.split(":")))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not AXIS=START:STOP in indices, as in t=0:500")


def _noise(text: str) -> float | dict[str, float] | str:
    if text == "white":
        return text
    try:
        if "=" not in text:
            return float(text)
        return {name: float(value) for name, value in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not 0.1, u=0.1,v=0.2 or white") from None


def _add_library_flags(add: Callable[..., Any]) -> None:
    # fmt: off
    add("--max-degree", type=int, metavar="N", help="highest power (default 4; 3 for systems)")
    add("--max-derivative", type=int, metavar="N", help="highest derivative (default 4)")
    add("--mixed", action="store_true", help="include mixed derivatives such as u_xy")
    add("--trig", type=int, nargs="?", const=1, metavar="K",
        help="include sin(k*u) and cos(k*u) for k up to K (1 if left out)")
    add("--products", action="store_true",
        help="include products with first derivatives, such as v*u_y, u_x^2 and (u*v_x)_x")
    add("--term", action="append", metavar="NAME",
        help="add a term such as 'x^2*u_xx', 'p_x/r', 'lap(u)' or u_t; may be repeated")
    add("--only-terms", action="store_true", help="use nothing but the terms named")
    add("--drop", action="append", metavar="NAME", help="take a term out of the library")
    add("--force", action="append", metavar="NAME", help="keep a term in every equation")
    add("--known", action="append", metavar="TERM=VALUE",
        help="a term whose coefficient is given, as in u_x=-1; may be repeated")
    # fmt: on


def _add_reading_flags(add: Callable[..., Any]) -> None:
    # fmt: off
    add("--var", dest="variables", action="append", metavar="NAME",
        help="an array to use as a field or an input; repeat it for a system")
    add("--time-axis", metavar="AXIS", help="the position (from 0) or name of the time axis")
    add("--axes", type=_comma_list(str), metavar="NAMES",
        help="the spatial axes in array order, such as y,x")
    add("--dx", type=_comma_list(float), help="grid spacing: 0.1, or 0.1,0.2 for one per axis")
    add("--origin", type=_comma_list(float), metavar="X",
        help="coordinates of the first point, as in --origin=-90,0 (default: the file's, or 0)")
    add("--geometry", choices=["polar", "spherical", "latlon"],
        help="the axes are r[,angle,z]; r[,colatitude,azimuth]; or latitude and longitude")
    add("--radius", type=float, metavar="R", help="of the globe (default: the Earth's, in metres)")
    add("--dt", type=float, help="time between snapshots")
    add("--select", type=_selection, action="append", metavar="AXIS=A:B",
        help="use only these indices of an axis, as in t=100:500 or run=0:10; may be repeated")
    add("--periodic", nargs="?", const=True, type=_comma_list(str), metavar="AXES",
        help="all axes, or those listed (x,y), are periodic")
    add("--no-mend", action="store_true",
        help="use outliers and bad frames as they are, and fill no missing point")
    # fmt: on


def _add_run_and_noise_flags(add: Callable[..., Any]) -> None:
    # fmt: off
    add("--runs", action="store_true", help="each DATA is a separate run of the same equation")
    add("--run-axis", metavar="AXIS", help="the position or name of an axis that counts runs")
    add("--noise", type=_noise, metavar="SIGMA",
        help="white noise of this standard deviation (0.1 or u=0.1,v=0.2), or 'white' to measure "
        "only its level (default: its level and its form are measured)")
    # fmt: on


def _add_test_function_flags(add: Callable[..., Any]) -> None:
    # fmt: off
    add("--memory", type=int, metavar="N", help="snapshots in the time window; odd")
    add("--half-width", type=_comma_list(int, "auto"), metavar="N",
        help="of the test function, in grid points: 21, or 21,15 per axis, or auto")
    add("--degree", type=_comma_list(int), metavar="N", help="of the test function in space")
    add("--time-degree", type=int, metavar="N", help="of the test function in time")
    add("--stride", type=_comma_list(int), metavar="N", help="grid points between query points")
    # fmt: on


def _add_resource_flags(add: Callable[..., Any]) -> None:
    # fmt: off
    add("--no-mpi", action="store_true", help="under mpiexec or srun, do not share the work")
    add("--threads", type=int, metavar="N", help="default: OMP_NUM_THREADS, or the usable CPUs")
    add("--engine", choices=["auto", "direct", "fft"], help="how to convolve (default auto)")
    add("--precision", choices=["float64", "float32"], help="of the convolutions (default float64)")
    add("--max-memory", metavar="SIZE", help="a budget such as 1GB; large volumes go in slabs")
    # fmt: on


def _add_check_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN.zarr", help="what identify wrote with --out; it is not changed")
    add("data", nargs="+", metavar="DATA", help="as for identify, with the run's fields and axes")
    add("--json", action="store_true", help="print one JSON object")
    add("--quiet", action="store_true", help="print only the result and warnings")
    add = parser.add_argument_group(
        "the data, where neither the file nor the run says"
    ).add_argument
    _add_reading_flags(add)
    _add_run_and_noise_flags(add)
    _add_test_function_flags(
        parser.add_argument_group("the test function, if not chosen from the data").add_argument
    )
    _add_resource_flags(parser.add_argument_group("speed and memory").add_argument)


def _add_report_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN.zarr")
    add("-o", "--out", metavar="FILE", help="a .html, .png or .csv file (default: RUN.html)")
    text = "also solve the equations from these data's first snapshot, and show both"
    add("--simulate", nargs="+", metavar="DATA", help=text)
    add = parser.add_argument_group(
        "those data, where neither the file nor the run says"
    ).add_argument
    _add_reading_flags(add)
    add("--max-memory", metavar="SIZE", help="refuse a simulation that needs more, such as 1GB")


def _add_identify_arguments(parser: argparse.ArgumentParser) -> None:
    # fmt: off
    parser.add_argument("data", nargs="+", metavar="DATA",
        help="zarr, NetCDF, HDF5, MATLAB, NumPy, VTK, TIFF or a text table; or a folder or pattern "
        "of such files")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--quiet", action="store_true", help="print only the result and warnings")

    add = parser.add_argument_group("the data, where the file does not say").add_argument
    _add_reading_flags(add)
    _add_run_and_noise_flags(add)

    add = parser.add_argument_group("the equation and its candidate terms").add_argument
    add("--lhs", action="append",
        help="left-hand side, such as u_t, u_tt, '(rho*u)_t' or 'lap(p)'; may be repeated "
        "(default: _t of every field)")
    add("--vector", action="append", metavar="NAME=FIELDS",
        help="a vector's components along x, y and z, as in U=u,v,w; may be repeated (default: "
        "guessed from the names, and kept if the data agree)")
    add("--vorticity", metavar="NAME",
        help="this field is a 2D periodic vorticity: add the velocity u, v that it implies")
    add("--no-vectors", action="store_true", help="treat every field as a scalar")
    _add_library_flags(add)
    add("--unknown", action="append", metavar="NAME",
        help="a function of position to find, as the k of --term '(k*u_x)_x'; may be repeated")
    add("--maps", action="store_true", help="find which terms need such a function, and map it")

    add = parser.add_argument_group(
        "the method", "Left out, these are chosen from the data, or are the paper's."
    ).add_argument
    add("--method", choices=list(METHODS),
        help="; ".join(f"{name}: {kind.summary}" for name, kind in METHODS.items()))
    _add_test_function_flags(add)

    add = parser.add_argument_group("variants of --method paper").add_argument
    add("--step-size", type=_comma_list(float, "optimal", "cheap"), metavar="STEP",
        help="optimal (default), cheap, or a constant")
    add("--threshold", type=float, metavar="LAMBDA", help="a constant sparsity threshold")
    add("--uniform-thresholds", action="store_true", help="the same threshold for every term")
    add("--initial", action="append", metavar="TERM=VALUE",
        help="a first coefficient, in place of least squares; may be repeated")

    add = parser.add_argument_group("long and live runs").add_argument
    add("--out", metavar="RUN.zarr", help="write the history and checkpoints here as they come")
    add("--resume", action="store_true", help="carry on from the checkpoint in --out, if any")
    add("--overwrite", action="store_true", help="replace an earlier run in --out")
    add("--checkpoint-every", type=float, metavar="SECONDS",
        help="default: every 10 s, or less often if that would cost over 2%% of the time")
    add("--follow", action="store_true", help="tail a store, file or folder that still grows")
    add("--idle-timeout", type=float, metavar="SECONDS",
        help="with --follow, stop when nothing new has come for so long (default 60)")

    add = parser.add_argument_group("speed and memory").add_argument
    add("--no-advice", action="store_true",
        help="if the library does not explain the data, try no wider ones")
    _add_resource_flags(add)
    # fmt: on


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastwsindy",
        description="Find the PDE that governs noisy snapshots of a field, and follow its "
        "coefficients in time. New here? Run 'fastwsindy demo'.",
    )
    parser.add_argument("--version", action="version", version=f"fastwsindy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, **options: Any) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False, **options)

    _add_identify_arguments(
        command(
            "identify",
            "find the equation behind a data file",
            usage="%(prog)s DATA [options]",
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    text = "show what identify would read, assume and need, without running it"
    _add_identify_arguments(
        command("inspect", text, usage="%(prog)s DATA [the options of identify]")
    )
    add = command("simulate", "write an example problem to zarr").add_argument
    problems = ["ks", "wave2d", "wave3d", "navier-stokes"]
    add("problem", choices=problems, help="grids of 256, 129 x 403, 128^3, and 128^3 with 4 fields")
    add("out", metavar="OUT.zarr", help="a new store")
    add("--steps", type=int, metavar="N", help="default 3496, 1639, 960 (16 GB) and 100 (7 GB)")
    add("--noise", type=float, default=0.0, metavar="RATIO", help="noise over the field's RMS")
    add("--seed", type=int, default=0, metavar="S", help="for the initial field and the noise")
    add("--stirred", action="store_true", help="navier-stokes: stir it at its largest scales")
    add("--no-pressure", action="store_true", help="navier-stokes: save only the velocity")
    text = "say how much of other data a run's equations leave unexplained"
    _add_check_arguments(command("check", text, usage="%(prog)s RUN.zarr DATA [options]"))
    text = "describe a run that identify wrote with --out"
    _add_report_arguments(command("report", text, usage="%(prog)s RUN.zarr [options]"))
    text = "choose again from a run's evidence, with these flags added to its library"
    add = command("refit", text, usage="%(prog)s RUN.zarr [options]").add_argument
    add("run", metavar="RUN.zarr", help="what identify wrote with --out; it is not changed")
    add("--json", action="store_true", help="print one JSON object")
    add("--quiet", action="store_true", help="print only the result and warnings, as always")
    _add_library_flags(add)
    add = command("demo", "simulate noisy data, identify its equation and plot it").add_argument
    add("--dir", default="fastwsindy-demo", help="where its files go (default %(default)s)")
    return parser
