"""Mending two faults of Mesa 3.3. Later releases have neither, and are left alone.

It keeps every model alive in a class-level table of id counters. And its `batch_run` never reports a model's
last step, if that model collects its data at the start too.
"""

import itertools
import weakref
from collections.abc import Iterator
from typing import Any

import mesa
from mesa import batchrunner

_ORIGINAL_RUN = batchrunner._model_run_func  # noqa: SLF001


class _Counters(weakref.WeakKeyDictionary[Any, Iterator[int]]):
    data: dict[weakref.ref[Any], Iterator[int]]

    def __getitem__(self, model: Any) -> Iterator[int]:
        try:
            return self.data[weakref.ref(model)]  # as `super()` would, but this is called for every agent
        except KeyError:  # a model that was unpickled already has agents
            last = max((agent.unique_id for agent in model.agents), default=0)
            return self.setdefault(model, itertools.count(last + 1))


def mend_mesa() -> None:
    """Swap that table for one with weak keys, and have `batch_run` report the last step of our models."""
    if isinstance(counters := getattr(mesa.Agent, "_ids", None), dict):
        mesa.Agent._ids = _Counters(counters)  # noqa: SLF001
    if not hasattr(mesa.Model, "run_until"):
        batchrunner._model_run_func = _run_to_the_last_step  # noqa: SLF001


def _run_to_the_last_step(model_cls: Any, *run: Any, **options: Any) -> Any:
    ours = any(base.__module__ == "abm.agents.model" for base in getattr(model_cls, "__mro__", ()))
    build = (lambda **keywords: _CountedByRows(model_cls(**keywords))) if ours else model_cls
    return _ORIGINAL_RUN(build, *run, **options)


class _CountedByRows:
    """A model whose `steps` count its start too, if it collected data then."""

    def __init__(self, model: mesa.Model) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    @property
    def steps(self) -> int:
        columns = self._model.datacollector.model_vars.values()
        return int(self._model.steps + all(len(column) > self._model.steps for column in columns))
