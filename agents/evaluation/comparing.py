"""`compare`: from finished runs to the table in a paper."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import SUITES, InputError
from cssmp_env.errors import notify
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import shown

from .combining import grouped, joined, members_of
from .records import Record
from .reports import exports
from .reports.comparison import as_text
from .reports.overview import overview_text
from .results import Results, as_dict
from .statistics.aggregate import improvement, interquartile_mean
from .statistics.intervals import Estimate
from .store.baselines import baselines_for, beside
from .store.run_files import RUN, load_results

THOROUGH_RULES = {"SlackGreedyAgent", "ProbeGreedyAgent"}  # between them they try every tuned rule


def compare(
    *runs: Results | PathLike, groups: Mapping[str, str] | None = None, baselines: bool = False
) -> "Comparison":
    """Join runs on the same episodes, and set runs on different instances side by side.

    Args:
        runs: what `evaluate` returned, or folders of results. A folder of such folders stands for them all.
        groups: by a method's name, a pattern that matches its training seeds, as in {"mine": "runs/seed-*"}.
        baselines: add the shipped results of the built-in agents, which must be on the same episodes.
    """
    labelled = [pair for run in runs for pair in _loaded(run)]
    if not labelled:
        raise InputError("there are no runs to compare")
    by_instances: dict[Any, list[tuple[str, Results]]] = {}
    for label, run in labelled:
        alike = by_instances.setdefault(tuple(run.checksums) or id(run), [])
        alike.append((label or f"run {len(alike) + 1}", run))
    titled: dict[str, Results] = {}
    for alike in by_instances.values():
        run = joined(alike)
        more = len(run.instance_names) - 1
        title = run.suite or run.instance_names[0] + f" and {more:,} more" * bool(more)
        titled[f"{title} ({alike[0][0]})" if title in titled else title] = (
            _with_baselines(run) if baselines else run
        )
    names = list({name: None for run in titled.values() for name in run.agents})
    members = members_of(groups or {}, names)
    _point_out_seeds(set(names).difference(*members.values()))
    return Comparison({title: grouped(run, members) for title, run in titled.items()})


@dataclasses.dataclass(repr=False)
class Comparison:
    """Print it for the table. `results` has a `Results` per suite or set of instances, with each group as one agent."""

    results: dict[str, Results]

    def score(self, agent: str) -> Estimate:
        """The interquartile mean of the agent's lead over the best simple rule, as a share of that rule's return."""
        return interquartile_mean(self._scores(agent))

    def improvement(self, agent: str, other: str | None = None) -> Estimate:
        """The chance that the agent beats `other` on an instance; by default, that it beats the best simple rule."""
        rule = [np.zeros((1, len(run.instance_names))) for run in self.results.values()]
        return improvement(self._scores(agent), rule if other is None else self._scores(other))

    def summary(self) -> dict[str, Any]:
        """Each run's `Results.summary()` under "runs"; and the overall "scores", or why there are none."""
        summary: dict[str, Any] = {
            "runs": {title: run.summary() for title, run in self.results.items()}
        }
        try:
            summary["simple_rules"] = {title: name for title, (name, _) in self._rules.items()}
        except InputError as error:
            return summary | {"scores_withheld": str(error)}
        first, *others = self.results.values()
        summary["scores"] = {
            name: {
                "interquartile_mean": as_dict(self.score(name)),
                "improvement": as_dict(self.improvement(name)),
            }
            for name in first.agents
            if all(name in run.records for run in others)
        }
        return summary

    def to_text(self, width: int = 10_000) -> str:
        """As printed. A table wider than `width` is split."""
        first, *others = self.results.values()
        return overview_text(self.summary(), width) if others else as_text(first.summary(), width)

    def to_markdown(self) -> str:
        """The table, and its notes."""
        return exports.as_markdown(self.summary())

    def to_latex(self) -> str:
        """A `tabular` that needs the package booktabs, with its notes as comments."""
        return exports.as_latex(self.summary())

    def to_csv(self) -> str:
        """A row of unrounded figures per run and agent."""
        return exports.as_csv(self.summary())

    def to_dataframe(self) -> Any:
        """The rows of `to_csv`, as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(exports.tidy_rows(self.summary()))

    def __repr__(self) -> str:
        return self.to_text()

    @cached_property
    def _rules(self) -> dict[str, tuple[str, Any]]:
        """Per run, the best simple rule's name and its mean on each instance."""
        rules = {}
        for title, run in self.results.items():
            records = run.records
            with suppress(InputError):
                records = baselines_for(run).records | {
                    name: one for name, one in records.items() if _is_simple(one)
                }
            means = {
                name: one.columns["return"].mean(axis=1)
                for name, one in records.items()
                if _is_simple(one)
            }
            if not {records[name].details["class"] for name in means} >= THOROUGH_RULES:
                raise InputError(
                    f"there is no overall score: {title} lacks the rules greedy-slack and greedy-probe"
                )
            best = max(sorted(means), key=lambda name: means[name].mean())
            if means[best].mean() <= 0:
                raise InputError(
                    f"there is no overall score: on {title} the best simple rule earns nothing"
                )
            rules[title] = best, means[best]
        return rules

    def _scores(self, agent: str) -> list[Array]:
        scores = []
        for title, run in self.results.items():
            rule, record = self._rules[title][1], run.record(agent)
            scores.append((record.by_seed("return").mean(axis=2) - rule) / rule.mean())
        return scores


def _is_simple(record: Record) -> bool:
    return (
        record.details.get("class", "").endswith("GreedyAgent")
        and "code_and_data" not in record.details
    )


def _loaded(run: Results | PathLike) -> Iterator[tuple[str, Results]]:
    """With a label, which is the same for all the suites in one folder."""
    if isinstance(run, Results):
        yield "", run
    elif not isinstance(run, (str, os.PathLike)):
        raise InputError(
            f"a run is what evaluate returned, or a folder of results, not {shown(run)}"
        )
    else:
        inner = (
            []
            if Path(run, RUN).exists()
            else sorted(path.parent for path in Path(run).glob(f"*/{RUN}"))
        )
        for folder in inner or [Path(run)]:
            yield (
                str(folder.parent if inner and folder.name in SUITES else folder),
                load_results(folder),
            )


def _with_baselines(run: Results) -> Results:
    shipped = baselines_for(run)
    added = beside({name: record.details for name, record in run.records.items()}, shipped)
    return dataclasses.replace(
        run, records=added | run.records, ceilings=shipped.ceilings, withheld=None
    )


def _point_out_seeds(agents: set[str]) -> None:
    patterns = Counter(re.sub(r"(?i)(seed[-_=]?)\d+", r"\1*", name) for name in agents)
    for pattern in sorted(pattern for pattern, count in patterns.items() if count > 1):
        notify(
            f"the agents {shown(pattern)} look like seeds of one method. Each one's interval holds for that very model "
            "only; for the method's, pass `groups` with that pattern"
        )
