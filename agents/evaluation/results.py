"""What an evaluation measured."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cssmp_env import InputError
from cssmp_env.suites import suite_with
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown

from .records import METRIC, SHIPPED, Ceiling, Failure, Record, Withheld
from .statistics.intervals import Estimate, estimate
from .statistics.seeds import across_seeds
from .statistics.unseen import Unseen, net_unseen, unseen_error

MOST_DOUBTS = 3


@dataclass(repr=False)
class Results:
    """Every agent's episodes. Print it for the comparison table.

    `returns`, `spent`, `picks` and `illegal` map an agent's name to an (instances, episodes) array, and entry [i, e]
    met the same hidden states for every agent. `metrics` holds such a mapping for each of the objective's own scores,
    with NaN where an episode did not report it. If ceilings were asked for but cannot be trusted, `withheld` says why.
    """

    instance_names: list[str]
    budgets: list[int]
    episodes: int
    seed: int
    records: dict[str, Record]
    ceilings: list[Ceiling] | None = None
    failures: list[Failure] = field(default_factory=list)
    withheld: Withheld | None = None
    is_replay: bool = False  # the episodes are recorded cases
    checksums: list[str] = field(default_factory=list)  # of the instances
    replay: str | None = None  # a digest of the recorded cases
    versions: dict[str, str] = field(default_factory=dict)  # of the packages, for a stored run

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checksums=[], versions={})
        vars(self).update(
            {"records" if name == "_records" else name: value for name, value in state.items()}
        )

    @property
    def suite(self) -> str | None:
        """As in "overrun-v1", if the instances are that suite's test instances."""
        return suite_with(self.checksums)

    @property
    def agents(self) -> list[str]:
        return list(self.records)

    @property
    def returns(self) -> dict[str, Array]:
        return self.column("return")

    @property
    def spent(self) -> dict[str, Array]:
        return self.column("spent")

    @property
    def picks(self) -> dict[str, Array]:
        return self.column("picks")

    @property
    def illegal(self) -> dict[str, Array]:
        return self.column("illegal")

    @property
    def metrics(self) -> dict[str, dict[str, Array]]:
        names = {
            name: None
            for record in self.records.values()
            for name in record.columns
            if name.startswith(METRIC)
        }
        return {name.removeprefix(METRIC): self.column(name) for name in names}

    def ranking(self) -> list[str]:
        """The agents by falling mean return."""
        return sorted(self.records, key=lambda name: (-self.mean(name).mean, name))

    def mean(self, agent: str) -> Estimate:
        """The mean return and its 95% interval."""
        record = self.record(agent)
        plain = estimate(
            record.columns["return"],
            record.certain.all(),
            unseen_error(record.unseen, self.episodes),
        )
        return _over_seeds(plain, "return", record)

    def difference(self, agent: str, other: str) -> Estimate:
        """`agent`'s mean return less `other`'s, with the 95% interval of the paired differences."""
        first, second = self.record(agent), self.record(other)
        ours, theirs = first.columns["return"], second.columns["return"]
        if (first.twin or agent) == (second.twin or other) and np.array_equal(ours, theirs):
            return estimate(ours - theirs, is_certain=True)
        error = unseen_error(self._net_unseen(agent, other), self.episodes)
        plain = estimate(
            ours - theirs, (first.certain & second.certain).all(), error, np.abs(ours).max()
        )
        return _over_seeds(plain, "return", first, second)

    def share(self, agent: str) -> Estimate:
        """The mean, over instances, of the return as a share of the instance's ceiling."""
        if self.ceilings is None:
            raise InputError(
                self.withheld.reason
                if self.withheld
                else "these results have no ceilings: evaluate with ceilings=True"
            )
        tops, record = np.array([[ceiling.value] for ceiling in self.ceilings]), self.record(agent)
        returns = record.columns["return"]
        unseen = [
            [one._replace(swing=one.swing / (ceiling.value or 1)) for one in states]
            for states, ceiling in zip(record.unseen, self.ceilings, strict=True)
        ]
        shares = np.divide(returns, tops, out=np.ones_like(returns), where=tops > 0)
        plain = estimate(shares, record.certain.all(), unseen_error(unseen, self.episodes))
        return (
            across_seeds(plain, [record.by_seed("return") / np.where(tops > 0, tops, np.inf)])
            if record.seeds
            else plain
        )

    def summary(self) -> dict[str, Any]:
        """The table's figures as plain data: what `cssmp bench --json` prints."""
        ranking = self.ranking()
        summary: dict[str, Any] = {
            "agents": {name: self._summary_of(name, ranking[0]) for name in self.records},
            "best": ranking[0] if ranking else None,
            "instances": len(self.instance_names),
            "episodes": self.episodes,
            "seed": self.seed,
            "interval_unit": "instance" if len(self.instance_names) > 1 else "episode",
        }
        if self.ceilings is not None:
            kinds = {"optimum" if ceiling.exact else "bound" for ceiling in self.ceilings}
            mean = float(np.mean([ceiling.value for ceiling in self.ceilings]))
            summary["ceiling"] = {
                "kind": kinds.pop() if len(kinds) == 1 else "optimum or bound",
                "mean": mean,
            }
        if self.suite:
            summary["suite"] = self.suite
        if self.is_replay:
            summary["replay"] = True
        if self.withheld:
            summary["ceiling_withheld"] = self.withheld.reason
        if warnings := self.warnings():
            summary["warnings"] = warnings
        if self.failures:
            summary["failures"] = {
                failure.agent: failure.describe(self.instance_names) for failure in self.failures
            }
        return summary

    def __repr__(self) -> str:
        from .reports.comparison import as_text

        return as_text(self.summary())

    def column(self, name: str) -> dict[str, Array]:
        shape = len(self.instance_names), self.episodes
        return {
            agent: record.columns[name] if name in record.columns else np.full(shape, np.nan)
            for agent, record in self.records.items()
        }

    def record(self, agent: str) -> Record:
        if agent not in self.records:
            raise unknown("agent", agent, self.records)
        return self.records[agent]

    def _net_unseen(self, agent: str, other: str) -> list[list[Unseen]]:
        pairs = zip(self.records[agent].unseen, self.records[other].unseen, strict=True)
        return [list(net_unseen(*pair)) for pair in pairs]

    def warnings(self) -> list[str]:
        """What a reader of the table must know."""
        shares = {name: record.columns["illegal"].mean() for name, record in self.records.items()}
        return self.doubts() + [
            _about_illegal(name, self.records[name], share)
            for name, share in shares.items()
            if share
        ]

    def doubts(self) -> list[str]:
        """Where states that never came up could reverse an order that the intervals do not already leave open."""
        doubts: dict[tuple[int, str], str] = {}
        for ahead, behind in itertools.combinations(self.ranking(), 2):
            if SHIPPED in self.records[ahead].details and SHIPPED in self.records[behind].details:
                continue  # nobody can play more episodes of those
            against = [
                (-one.chance * one.pick_rate * one.swing / len(self.instance_names), row, one)
                for row, states in enumerate(self._net_unseen(ahead, behind))
                for one in states
            ]
            if len(doubts) == MOST_DOUBTS or (shift := sum(entry[0] for entry in against)) <= 0:
                continue
            gap, (_, row, one) = self.difference(ahead, behind), max(against)
            if shift > gap.mean and not gap.low <= 0:
                place = f" on instance {self.instance_names[row]!r}" * (
                    len(self.instance_names) > 1
                )
                doubts.setdefault(
                    (row, one.state),
                    f"{behind!r} may really be ahead of {ahead!r}: {one.state}{place}, a rare state with chance "
                    f"{one.chance:.3g}, never came up when that item was picked. Play more episodes, "
                    f"{math.ceil(10 / max(one.chance * one.pick_rate, 1e-30)):,} or so",
                )
        return list(doubts.values())

    def _summary_of(self, name: str, best: str) -> dict[str, Any]:
        record = self.records[name]
        budgets = np.maximum(self.budgets, 1)[:, None]
        summary = {
            **as_dict(self.mean(name)),
            "difference_to_best": as_dict(self.difference(name, best)),
            "budget_used": float((record.columns["spent"] / budgets).mean()),
            "picks": float(record.columns["picks"].mean()),
            "illegal_picks": int(record.by_seed("illegal").sum()),
            "illegal_share": float(record.columns["illegal"].mean()),
            "planning_seconds": float(record.planning_seconds.mean()),
            "seconds_per_decision": float(
                record.decision_seconds.sum() / max(record.decisions.sum(), 1)
            ),
        }
        marks = {
            "masked": record.is_masked,
            SHIPPED: SHIPPED in record.details,
            "seeds": list(record.seeds),
        }
        summary |= {key: mark for key, mark in marks.items() if mark}
        if self.ceilings is not None:
            summary["share_of_ceiling"] = as_dict(self.share(name))
        metrics = {
            metric: as_dict(
                _over_seeds(estimate(tables[name], record.certain.all()), METRIC + metric, record)
            )
            | {"episodes": int(np.count_nonzero(~np.isnan(tables[name])))}
            for metric, tables in self.metrics.items()
        }
        return summary | ({"metrics": metrics} if metrics else {})


def _over_seeds(plain: Estimate, column: str, *records: Record) -> Estimate:
    groups = [
        record.by_seed(column) for record in records if record.seeds and column in record.columns
    ]
    return across_seeds(plain, groups) if groups else plain


def _about_illegal(name: str, record: Record, share: float) -> str:
    remedy = "It must choose among the actions that action_mask allows"
    if next(iter(record.seeds.values()), record).details.get("class") == "SB3Agent":
        remedy = "To let it choose among the legal actions only, as the stock agents do, use --mask or SB3Agent(mask=True)"
    return f"agent {name!r} ended {100 * share:.3g}% of its episodes with an illegal pick. {remedy}"


def as_dict(result: Estimate) -> dict[str, Any]:
    mean, *interval = _with_nulls(result)
    return {"mean": mean, "ci95": interval}


def _with_nulls(numbers: Iterable[float]) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers]
