import ast

import numpy as np
import pytest

import cssmp_env
from cssmp_env import engine
from cssmp_env.engine.kernels import KernelCode, add_one
from support import ROOT, random_instance


def test_the_door_offers_exactly_what_the_agents_take_besides_the_public_names():
    taken = {"cssmp_env": set(), "cssmp_env.engine": set()}
    for path in (ROOT / "agents").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("cssmp_env"):
                taken[node.module] |= {alias.name for alias in node.names}
    assert taken["cssmp_env"] <= set(cssmp_env.__all__)
    assert taken["cssmp_env.engine"] == set(engine.__all__)
    assert all(hasattr(engine, name) for name in engine.__all__)


def test_an_unknown_kind_of_kernel_runs_as_no_other():
    objective = random_instance("fisher", 0).objective
    assert np.isnan(
        engine.compiled(add_one)(objective.kernel()._replace(kind=99), objective.start(), 0, 1)
    )
    with pytest.raises(RuntimeError, match="must be part of cssmp_env"):
        KernelCode(lambda *arguments: None, lambda *arguments: 0.0)
