"""Compiling with numba. Most files need only `kernel`.

`kernels.py` and `entries.py` make the first run quick, by means of numba's private
names. Where those are not as we expect, `plain.py` takes their place.
"""

from typing import TYPE_CHECKING

import numba

from efcce_spiel.support.jit import watchers
from efcce_spiel.support.progress import say


def _can_use_internals() -> bool:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return False
    try:
        from efcce_spiel.support.jit import numba_internals

        numba_internals.check()
    except Exception as error:  # Code that has changed may raise anything.
        say(
            f"efcce_spiel: numba {numba.__version__} is not as we expect ({error}). "
            "Results are the same, but solving is slower. Upgrade efcce_spiel."
        )
        return False
    return True


IS_TUNED = _can_use_internals()
if TYPE_CHECKING or IS_TUNED:
    from efcce_spiel.support.jit.entries import (
        always_compile,
        can_wait,
        entry,
        uncompiled,
    )
    from efcce_spiel.support.jit.kernels import (
        cache_folder,
        inlined,
        is_all_cached,
        kernel,
    )
    from efcce_spiel.support.jit.numba_internals import call, subarray
else:
    from efcce_spiel.support.jit.plain import (
        always_compile,
        cache_folder,
        call,
        can_wait,
        inlined,
        is_all_cached,
        kernel,
        subarray,
        uncompiled,
    )

    entry = kernel

watchers.install()
