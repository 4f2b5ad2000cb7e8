"""Figures, if matplotlib is installed."""

import contextlib
import os
import pathlib
import sys
from collections.abc import Iterator
from typing import Any

from efcce_spiel.support.files import Path, atomic_write, check_writable

_FORMATS = ("png", "svg", "pdf")


def check_plot(path: Path) -> None:
    """Refuses a plot that could not be saved, before work is at stake."""
    _matplotlib()
    _format(path)
    check_writable(path)


@contextlib.contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """Yields a figure, and saves it. A $ in its labels is not read as mathematics."""
    matplotlib, file_format = _matplotlib(), _format(path)
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        result = matplotlib.figure.Figure((width, height), layout="constrained")
        yield result
        with atomic_write(path) as file:
            result.savefig(file, format=file_format, dpi=130)


def colours(count: int) -> list[Any]:
    """Returns matplotlib's ten usual colours, and then a paler twin of each."""
    pairs = _matplotlib().colormaps["tab20"].colors
    return [[*pairs[::2], *pairs[1::2]][k % len(pairs)] for k in range(count)]


def plain_log_axis(axis: Any) -> None:
    """Labels a logarithmic axis as 1e-05, which needs no mathematics.

    A short axis may hold no power of ten, so it gets labels between them too.
    """

    def between_powers(tick: float, _: int) -> str:
        low, high = sorted(axis.get_view_interval())
        is_round = high < 100 * low and f"{tick:.1e}"[:3] in ("2.0", "5.0")
        return f"{tick:g}" if is_round or high < 6 * low else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(between_powers)


def _format(path: Path) -> str:
    suffix = pathlib.Path(path).suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise ValueError(
            f"Can't plot to {os.fspath(path)}: end it in .png, .svg or .pdf."
        )
    return suffix


def _matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError as error:
        remedy = f"{sys.executable} -m pip install matplotlib"
        raise ImportError(f"Plots need matplotlib. Run: {remedy}") from error
    return matplotlib
