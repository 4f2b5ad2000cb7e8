"""The deviation types of OpenSpiel's EFR, and where it departs from their definitions.

Those are in Table 1 of Morrill et al., "Efficient Deviation Types and Learning for
Hindsight Rationality in Extensive-Form Games" (2021). OpenSpiel 2.0.2 has two faults:

- It weighs a deviation by the probability of the player's earlier actions, but looks
  those up by their place among the legal ones, in a row that goes by action id.
- Three types should also weigh by the probability of the advice on which the player
  left. It gives that action the weight 0, and then skips it.
"""

import numpy as np

from efcce_spiel.sequence_form.model import Model

# Our name for each type, after "efr_", and OpenSpiel's.
DEVIATION_TYPES = {
    "blind_action": "blind action",
    "informed_action": "informed action",
    "blind_cf": "blind cf",
    "informed_cf": "informed cf",
    "bps": "bps",
    "cfps": "cfps",
    "csps": "csps",
    "tips": "tips",
    "bhv": "bhv",
}
_WITHOUT_MEMORY = "blind_cf", "informed_cf"
_INCOMPLETE = "csps", "tips", "bhv"


def fault_of(kind: str, model: Model) -> str:
    """Says in a few words what OpenSpiel gets wrong of a type in this game, if any."""
    tree, (branches, decisions) = model.tree, model.player_branches
    leads_on = np.isin(model.numbering.sequences[branches], model.treeplex.parents)
    if kind in _WITHOUT_MEMORY or not leads_on.any():  # Nobody moves twice.
        return ""
    places = branches - tree.first_branch[tree.decisions[decisions]]
    faults = ["lacks deviations"] * (kind in _INCOMPLETE)
    faults += ["misreads action ids"] * bool(
        np.any(leads_on & (tree.actions[branches] != places))
    )
    return " and ".join(faults)
