"""Turns the attributes in a pickle into today's. `moved.UPGRADES` says which class takes which.

Each function imports what it needs, so that no pickle loads more than its own classes do.
"""

from typing import Any

import numpy as np

State = dict[str, Any]


def record(state: State) -> State:
    """Give a `Record` the fields that it lacks."""
    from ..evaluation.store.run_files import traits_in_earlier_formats

    if "traits" not in state:
        seeds = list(state.get("seeds", {}).values())
        traits = traits_in_earlier_formats(seeds[0].details if seeds else state.get("details", {}))
        state["traits"] = traits._replace(simple_rule=None) if seeds else traits
    n_instances = len(state["decisions"])
    defaults = {
        "certain": np.zeros(n_instances, bool),
        "unseen": [[] for _ in range(n_instances)],
        "details": {},
        "seeds": {},
        "caveats": [],
        "regrets": {},
    }
    return defaults | state


def results(state: State) -> State:
    """Give `Results` the fields that they lack, and today's name for the records."""
    from ..evaluation.estimates import UNRECORDED_REPLAY

    if "_records" in state:
        state["records"] = state.pop("_records")
    caveats = [UNRECORDED_REPLAY] if state.get("is_replay") else []
    return {"checksums": [], "versions": {}, "caveats": caveats} | state
