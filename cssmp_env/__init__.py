"""The world of cssmp: instances, objectives and the Gymnasium environment. Importing it registers `CSSMP-v0`."""

import gymnasium as _gymnasium

from .errors import InputError, InputNotice
from .formats.files import load_instance, save_instance
from .generators.recommendation import Recommendation
from .instance import Instance
from .objectives.base import Objective
from .objectives.check import check_objective
from .objectives.coverage import TopicCoverage
from .objectives.facility import FacilityLocation
from .objectives.linear import Linear

__all__ = [
    "FacilityLocation",
    "InputError",
    "InputNotice",
    "Instance",
    "Linear",
    "Objective",
    "Recommendation",
    "TopicCoverage",
    "check_objective",
    "load_instance",
    "save_instance",
]

_ENTRY_POINTS = {
    "entry_point": "cssmp_env.env:CSSMPEnv",
    "vector_entry_point": "cssmp_env.vector_env:CSSMPVectorEnv",
}
_gymnasium.register("CSSMP-v0", **_ENTRY_POINTS)
