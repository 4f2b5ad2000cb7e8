"""Stationary distributions of many small Markov chains at once.

The chains of the EFCE dynamics are close to the identity, so power iteration seems to
converge long before it has. We use the elimination of Grassmann, Taksar and Heyman,
which ignores the diagonal and never subtracts, and so is accurate for any rates.
"""

import numpy as np

from efcce_spiel.sequence_form.passes import clear, normalise, row, sum_actions
from efcce_spiel.sequence_form.treeplex import Block
from efcce_spiel.support.jit import inlined, kernel, subarray

# A reducible chain has many stationary distributions. A tiny rate between all states
# picks the one that the chain tends to from uniform, and makes all divisions safe.
_LEAK = 1e-40
_ONLY_LEAKED = 1e-25


@kernel
def stationary_distributions(
    block: Block, rates: np.ndarray, result: np.ndarray, buffer: np.ndarray
) -> None:
    """Solves one chain for each infoset of a block, with its actions as states.

    Args:
      block: Gives the shapes.
      rates: [from][to][infoset], flat. Overwritten.
      result: (sequences,) The block's part is set to the distributions.
      buffer: (width,) Scratch.
    """
    size = block["num_actions"]
    _make_irreducible(block, rates, buffer)
    for last in range(size - 1, 0, -1):
        _eliminate(block, last, rates, buffer)
    row(result, block, 0)[:] = 1.0
    for state in range(1, size):
        mass = row(result, block, state)
        clear(mass)
        for earlier in range(state):
            _add_product(
                row(result, block, earlier), _rate(rates, block, earlier, state), mass
            )
    sum_actions(block, result, buffer)
    normalise(block, result, buffer)
    for state in range(size):
        mass = row(result, block, state)
        for i in range(len(mass)):
            mass[i] = mass[i] if mass[i] > _ONLY_LEAKED else 0.0


@inlined
def _rate(rates: np.ndarray, block: Block, source: int, target: int) -> np.ndarray:
    start = (source * block["num_actions"] + target) * block["width"]
    return subarray(rates, start, block["width"])


@kernel
def _add_product(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += a[i] * b[i]


@kernel
def _make_irreducible(block: Block, rates: np.ndarray, scale: np.ndarray) -> None:
    """Scales each chain's largest rate to 1, and adds `_LEAK` to every rate."""
    width, num_rates = block["width"], block["num_actions"] ** 2
    scale[:] = 1e-300
    for k in range(num_rates):
        rate = rates[k * width :]
        for i in range(width):
            scale[i] = max(scale[i], rate[i])
    for k in range(num_rates):
        rate = rates[k * width :]
        for i in range(width):
            rate[i] = rate[i] / scale[i] + _LEAK


@kernel
def _eliminate(block: Block, last: int, rates: np.ndarray, leaving: np.ndarray) -> None:
    """Removes state `last`, and reroutes what passed through it to the earlier ones."""
    clear(leaving)
    for target in range(last):
        rate = _rate(rates, block, last, target)
        for i in range(len(rate)):
            leaving[i] += rate[i]
    for source in range(last):
        entering = _rate(rates, block, source, last)
        for i in range(len(entering)):
            entering[i] /= leaving[i]
        for target in range(last):
            if target != source:
                onward = _rate(rates, block, last, target)
                _add_product(entering, onward, _rate(rates, block, source, target))
