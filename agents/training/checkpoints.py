"""A training run's folder: the best model so far, the learning curve, and one file from which the run resumes."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from pydantic import Field

from cssmp_env import InputError
from cssmp_env.errors import about
from cssmp_env.formats.documents import Schema, document_bytes, parse_document, validated
from cssmp_env.formats.storage import decode, read_bytes, write_atomically

from ..evaluation.identity import require_same_settings
from ..evaluation.reports.plot_style import as_bytes, new_axes
from ..learned.model_files import (
    CONFIG,
    WEIGHTS,
    ItemShape,
    StockShape,
    Weights,
    read_tensors,
    weights_of,
    write_model,
)

FORMAT, VERSION = "cssmp-checkpoint", 1
CHECKPOINT, CURVE, LOGS = "checkpoint.safetensors", "learning-curve", "tensorboard"
FILES = (CHECKPOINT, CONFIG, WEIGHTS, f"{CURVE}.png", f"{CURVE}.csv", LOGS)


class Progress(Schema):
    settings: dict[str, Any]
    steps: list[int] = Field(min_length=1)
    scores: list[float] = Field(min_length=1)


@dataclass
class Training:
    """A run's validations: after `steps[k]` env steps, the policy earned `scores[k]` times `greedy-tuned`'s return."""

    folder: Path
    steps: list[int]
    scores: list[float]

    @property
    def best(self) -> int:
        """The position of the validation whose weights were kept: the best, and the latest among equals."""
        return max(range(len(self.scores)), key=lambda position: (self.scores[position], position))


class Checkpoints:
    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        shape: ItemShape | StockShape,
        features: int = 1,
    ) -> None:
        self.training, self._folder = Training(folder, [], []), folder
        self._settings, self._shape, self._features = settings, shape, features
        self._best: Weights = {}

    def begin(self, overwrite: bool) -> None:
        present = [self._folder / name for name in FILES if (self._folder / name).exists()]
        if present and not overwrite:
            resume = (
                "`resume=True` to go on with that run, or " if present[0].name == CHECKPOINT else ""
            )
            raise InputError(
                f"{self._folder} already holds {present[0].name}; pass {resume}`overwrite=True` to replace it"
            )
        for path in (*present, *(self._folder / LOGS).glob("events.out.tfevents.*")):
            if path.is_file():
                path.unlink()

    def save(self, policy: Any, steps: int, score: float) -> None:
        training, weights = self.training, weights_of(policy)
        training.steps.append(steps)
        training.scores.append(score)
        if training.best == len(training.steps) - 1:
            self._best = weights
        progress = Progress(settings=self._settings, steps=training.steps, scores=training.scores)
        tensors = {"progress": _as_tensor(document_bytes(progress, FORMAT, VERSION))}
        tensors |= {f"latest/{name}": tensor for name, tensor in weights.items()}
        tensors |= {f"best/{name}": tensor.clone() for name, tensor in self._best.items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            tensors |= {
                f"optimizer/{index}/{name}": tensor.contiguous() for name, tensor in state.items()
            }
        tensors["sha256"] = _digest(tensors)
        # The checkpoint goes first: everything else in the folder can be made again from it.
        write_atomically(self._folder / CHECKPOINT, safetensors.torch.save(tensors))
        self._publish()

    def restore(self, policy: Any) -> None:
        """Load the last checkpoint into `policy`. A run that was killed before its first one starts afresh."""
        path = self._folder / CHECKPOINT
        if not path.exists():
            if (self._folder / CONFIG).exists():
                raise InputError(
                    f"{self._folder} holds a model, but no {CHECKPOINT} to resume from"
                )
            self.begin(overwrite=False)
            return
        with about(path):
            tensors = read_tensors(read_bytes(path))
            text = decode(_content(tensors.get("progress", torch.zeros(0))), "utf-8")
            progress = validated(Progress, parse_document(text, FORMAT, VERSION))
            if _content(tensors.pop("sha256", torch.zeros(0))) != _content(_digest(tensors)):
                raise InputError(
                    "the file is damaged: its checksum does not match; the model beside it is untouched"
                )
        require_same_settings(self._folder, progress.settings, self._settings)
        optimizer = policy.optimizer.state_dict()
        for key, tensor in _section(tensors, "optimizer").items():
            index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = tensor
        policy.optimizer.load_state_dict(optimizer)
        getattr(policy, "network", policy).load_state_dict(_section(tensors, "latest"))
        self._best = _section(tensors, "best")
        self.training.steps, self.training.scores = progress.steps, progress.scores
        self._publish()

    def _publish(self) -> None:
        training, folder = self.training, self._folder
        kept = {
            "kept_at_step": training.steps[training.best],
            "validation": training.scores[training.best],
        }
        write_model(folder, self._shape, self._best, {**self._settings, **kept}, self._features)
        rows = [
            f"{steps},{score!r}\n"
            for steps, score in zip(training.steps, training.scores, strict=True)
        ]
        write_atomically(
            folder / f"{CURVE}.csv", "".join(["steps,share_of_greedy_tuned\n", *rows]).encode()
        )
        axes = new_axes("environment steps", "validation return / greedy-tuned's", (6.8, 4.0))
        axes.axhline(1, color="grey", linestyle="--", label="greedy-tuned")
        axes.plot(training.steps, training.scores, marker=".", label=self._shape.algorithm)
        axes.plot(
            kept["kept_at_step"], kept["validation"], "*", markersize=13, label="the model kept"
        )
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(frameon=False)
        write_atomically(folder / f"{CURVE}.png", as_bytes(axes.figure, "png"))


def _digest(tensors: Weights) -> torch.Tensor:
    digest = hashlib.sha256()
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {list(tensor.shape)}".encode() + _content(tensor))
    return _as_tensor(digest.digest())


def _as_tensor(data: bytes) -> torch.Tensor:
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)


def _content(tensor: torch.Tensor) -> bytes:
    return tensor.flatten().view(torch.uint8).numpy().tobytes()


def _section(tensors: Weights, name: str) -> Weights:
    return {
        key.removeprefix(f"{name}/"): tensor
        for key, tensor in tensors.items()
        if key.startswith(f"{name}/")
    }
