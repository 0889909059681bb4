"""Instances, objectives and the Gymnasium environment. Importing this registers `CSSMP-v0`."""

import time as _time
import typing as _typing

import gymnasium as _gymnasium
import lazy_loader as _lazy_loader

from . import compat as _compat
from .compat import advisor as _advisor
from .errors import InputError, InputNotice
from .formats.files import load_instance, save_instance
from .generators.active_learning import ActiveLearning
from .generators.deadline import Deadline
from .generators.facility import Facility
from .generators.knapsack import Knapsack
from .generators.max_coverage import MaxCoverage
from .generators.mixture import Mixture
from .generators.overrun import Overrun
from .generators.pipeline import Pipeline
from .generators.planted_cover import PlantedCover
from .generators.prospects import Prospects
from .generators.recommendation import Recommendation
from .generators.uniform_knapsack import UniformKnapsack
from .instance import Instance
from .objectives.base import Objective
from .objectives.check import check_objective
from .objectives.coverage import TopicCoverage
from .objectives.facility import FacilityLocation
from .objectives.fisher import FisherInformation
from .objectives.linear import Linear
from .objectives.set_coverage import SetCoverage
from .suites import SUITES, Suite, load_suite

if _typing.TYPE_CHECKING:
    from . import wrappers as wrappers
    from .env import CSSMPEnv
    from .simulator import Simulator
    from .vector_env import CSSMPVectorEnv

_IMPORTED_AT = _time.time()  # A source file that is newer may not be the code that runs.

# These bring much more code with them, so they are imported on first use.
__getattr__ = _lazy_loader.attach(
    __name__,
    submodules=["wrappers", *_compat.OLD_SUBMODULES],
    submod_attrs={
        "compat.advisor": _advisor.NAMES,
        "env": ["CSSMPEnv"],
        "simulator": ["Simulator"],
        "vector_env": ["CSSMPVectorEnv"],
    },
)[0]
__all__ = [
    "SUITES",
    "ActiveLearning",
    "CSSMPEnv",
    "CSSMPVectorEnv",
    "Deadline",
    "Facility",
    "FacilityLocation",
    "FisherInformation",
    "InputError",
    "InputNotice",
    "Instance",
    "Knapsack",
    "Linear",
    "MaxCoverage",
    "Mixture",
    "Objective",
    "Overrun",
    "Pipeline",
    "PlantedCover",
    "Prospects",
    "Recommendation",
    "SetCoverage",
    "Simulator",
    "Suite",
    "TopicCoverage",
    "UniformKnapsack",
    "check_objective",
    "load_instance",
    "load_suite",
    "save_instance",
]
__all__ += _advisor.NAMES


def _register(env_id: str, **kwargs: object) -> None:
    _gymnasium.register(
        env_id,
        "cssmp_env.env:CSSMPEnv",
        vector_entry_point="cssmp_env.vector_env:CSSMPVectorEnv",
        kwargs=kwargs,
    )


_register("CSSMP-v0")
for _suite in SUITES.values():
    _register(_suite.env_id, generator=_suite.name)
