"""Lets pickles and imports of release 0.1 find the modules that have since moved or gone.

`cssmp_env.old_pickles` explains how. A class whose attributes have changed sees to that in its own
`__setstate__`.
"""

import sys
from importlib.machinery import ModuleSpec

OLD_OBJECT = "cssmp_env.old_pickles:OldObject"
OLD_TUPLE = "cssmp_env.old_pickles:OldTuple"

OLD_MODULES = {
    "cssmp_agents.evaluation.playing.units": {"_Generators": OLD_OBJECT},
    "cssmp_agents.explanation": {"Change": "cssmp_agents.advice:Change"},
    "cssmp_agents.guided": {"GuidedAgent": "cssmp_agents.lookahead.guided:GuidedAgent"},
    "cssmp_agents.learned.network": {"ItemNetwork": "cssmp_agents.learned.networks:NetworkV1"},
    "cssmp_agents.learned.network_2": {"ItemNetwork2": "cssmp_agents.learned.networks:NetworkV2"},
    "cssmp_agents.scoring": {
        "Rule": "cssmp_agents.greedy.rules:GreedyRule",
        "Scoreboard": OLD_TUPLE,
    },
}


class _Finder:
    """Imports `cssmp_env` only once it is needed, which keeps `cssmp --help` quick."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in OLD_MODULES:
            return None
        from cssmp_env.old_pickles import OldModules

        return OldModules(OLD_MODULES).find_spec(name)


sys.meta_path.insert(0, _Finder())
