"""Choosing the trials of a search, with Optuna."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, get_args

from blockflow.core.errors import InputError, suggest
from blockflow.core.extras import require
from blockflow.studies.parameter_space import Axis, Choices

Sampler = Literal["tpe", "random"]


class TrialSampler:
    """It minimises. The same seed, batches and scores give the same trials, which is how a search resumes."""

    def __init__(self, axes: Sequence[Axis], sampler: Sampler, seed: int) -> None:
        if sampler not in get_args(Sampler):
            raise InputError(f"There is no sampler '{sampler}'. {suggest(sampler, get_args(Sampler))}")
        optuna = require("optuna", extra="tune")
        self._axes, self._asked, verbosity = axes, list[Any](), optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
                # The constant liar keeps the trials of one batch apart.
                tpe = optuna.samplers.TPESampler(seed=seed % 2**32, constant_liar=True)
            chosen = tpe if sampler == "tpe" else optuna.samplers.RandomSampler(seed=seed % 2**32)
            self._study = optuna.create_study(sampler=chosen)
        finally:
            optuna.logging.set_verbosity(verbosity)

    def ask(self, count: int) -> list[list[Any]]:
        self._asked, points = [], []
        for _ in range(count):
            self._asked.append(trial := self._study.ask())
            points.append([_suggested(trial, axis) for axis in self._axes])
        return points

    def tell(self, scores: Sequence[float]) -> None:
        """Infinity for a trial that failed. Optuna would learn nothing from one that is marked as failed."""
        for trial, score in zip(self._asked, scores, strict=True):
            self._study.tell(trial, score)


def _suggested(trial: Any, axis: Axis) -> Any:
    if isinstance(axis, Choices):  # by position, since a value may be a list
        return axis.values[trial.suggest_categorical(axis.path, range(len(axis.values)))]
    suggest_number = trial.suggest_int if axis.whole else trial.suggest_float
    return suggest_number(axis.path, *axis.extremes(), log=axis.log)
