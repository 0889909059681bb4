"""The only way from this package to `cssmp_advisor`, without which all the rest still works.

Some released names, agents, commands and arguments of `cssmp_agents` belong to the advisor. Each
is an attribute of this module, and is imported when it is first used.
"""

import pkgutil
from importlib.util import find_spec
from typing import Any

IS_INSTALLED = find_spec("cssmp_advisor") is not None

FORWARDS = {
    # Public names
    "Advice": "cssmp_advisor:Advice",
    "Plan": "cssmp_advisor:Plan",
    "advise": "cssmp_advisor:advise",
    "make_plan": "cssmp_advisor:make_plan",
    # The agents `auto` and `fixed-order`, and when `cssmp bench` plays them unasked
    "AutoAgent": "cssmp_advisor.runs.agents:AutoAgent",
    "FixedOrderAgent": "cssmp_advisor.runs.agents:FixedOrderAgent",
    "methods_for": "cssmp_advisor.runs.method_choice:methods_for",
    # `evaluate(replay=..., folds=...)` and `cssmp bench --replay`
    "recorded_cases": "cssmp_advisor.replay:recorded_cases",
    "read_replay_file": "cssmp_advisor.cli.file_options:read_replay_file",
    # `cssmp import`, `advise` and `plan`, and the samples of `cssmp generate`
    "import_command": "cssmp_advisor.cli.import_data:import_data",
    "advise_command": "cssmp_advisor.cli.advise:advise",
    "plan_command": "cssmp_advisor.cli.plan:plan",
    "SAMPLES": "cssmp_advisor.cli.samples:SAMPLES",
    "copy_sample": "cssmp_advisor.cli.samples:copy_sample",
}


def __getattr__(name: str) -> Any:
    if name not in FORWARDS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not IS_INSTALLED:
        from cssmp_env import InputError

        raise InputError("this needs the package cssmp_advisor, which is not installed")
    return pkgutil.resolve_name(FORWARDS[name])
