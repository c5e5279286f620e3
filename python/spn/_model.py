"""Models, and the questions that can be put to them."""

import html
import math
import operator
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from itertools import count, product, takewhile
from typing import TYPE_CHECKING, Any

from ._errors import ModelError, ModelWarning, ToleranceWarning
from ._executors import Foreman, as_executor, perform_all
from ._jobs import Json, Progress, Task, answer, attend, check, perform
from ._optimum import Optimum, Variable, read_optimum
from ._results import Result, Sweep, SweepPoint, frame, read_result
from ._values import Expression, encode, is_collection, seconds

if TYPE_CHECKING:
    import pandas

Time = float | timedelta

_MOST_DRAWS = 65_536
_MOST_POINTS = 1_000_000


def load(path: str | os.PathLike[str]) -> "Model":
    """Reads and checks a model, along with the files that it names. Raises `ModelError` if it is faulty."""
    with open(path, "rb"):
        return Model(os.fspath(path), None)


def loads(text: str, path: str | os.PathLike[str] = "model.spn") -> "Model":
    """Checks a model that is given as text. `path` names it in messages, and the files that it names start there."""
    if not isinstance(text, str):
        raise TypeError(f"a model is a str, not {type(text).__name__}")
    return Model(os.fspath(path), text)


def _whole(name: str, value: int | None, least: int, most: int) -> int | None:
    if value is None:
        return None
    if not least <= value <= most or value != int(value):
        raise ValueError(f"`{name}` must be a whole number from {least} to {most}, not {value}")
    return int(value)


def _time(value: Any) -> str:
    return repr(float(value)) if (length := seconds(value)) is None else f"{length!r}s"


def _settings(
    *,
    at: Time | Iterable[Time] = (),
    until: Time | None = None,
    points: int | None = None,
    measures: str | Iterable[str] = (),
    tol: float | None = None,
    method: str = "auto",
    runs: int | None = None,
    seed: int | None = None,
    max_time: float | None = 60,
    max_memory: int | None = None,
) -> dict[str, Json]:
    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"`tol` must lie between 0 and 1, not {tol}")
    if max_time is not None and not max_time >= 0:
        raise ValueError(f"`max_time` is a number of seconds, or None, not {max_time}")
    return {
        "at": [_time(own) for own in (at if isinstance(at, Iterable) and is_collection(at) else [at])],
        "until": None if until is None else _time(until),
        "points": _whole("points", points, 1, 100_000),
        "measures": [measures] if isinstance(measures, str) else list(measures),
        "tol": None if tol is None else float(tol),
        "method": method,
        "runs": _whole("runs", runs, 2, 10**18),
        "seed": _whole("seed", seed, 0, 2**64 - 1),
        "max_time": None if max_time is None or math.isinf(max_time) else float(max_time),
        "max_memory": _whole("max_memory", max_memory, 2**20, 2**62),
    }


def _given(params: Mapping[str, object]) -> dict[str, list[Json]]:
    return {
        "values": [(name, encode(name, own)) for name, own in params.items() if not isinstance(own, Expression)],
        "expressions": [(name, own.text) for name, own in params.items() if isinstance(own, Expression)],
    }


def _in_python(found: Json) -> Json:
    """Has the solver's remarks name arguments, and not flags."""

    def argument(flag: re.Match[str]) -> str:
        return f"`{flag[1].replace('-', '_')}" + (f'="{flag[2]}"`' if flag[2] else "`")

    def reworded(text: str) -> str:
        return re.sub(r"`--(max-time|max-memory|tol|method)(?: (\w+))?`", argument, text)

    shortfall = found["shortfall"] and reworded(found["shortfall"])
    return {**found, "notes": [reworded(note) for note in found["notes"]], "shortfall": shortfall}


class Model:
    """A checked model, from `load` or `loads`. It keeps a copy of each file that it has read, and pickles with them.

    `params` holds each parameter's value in words, `measures` their names, and `unit` the unit of time, if any.
    """

    def __init__(self, path: str, text: str | None) -> None:
        task = Task({"path": path, "text": text}, os.getcwd(), {})
        ending, files = check(task)
        found = answer(ending)
        files.pop(path, None)
        self._task = replace(task.but(text=found["text"]), files=files)
        self._warnings: list[str] = found["warnings"]
        self.params: dict[str, str] = dict(found["params"])
        self.measures: list[str] = found["measures"]
        self.unit: str | None = found["unit"]
        for warning in self._warnings:
            warnings.warn(warning, ModelWarning, stacklevel=3)

    def solve(
        self,
        params: Mapping[str, object] | None = None,
        *,
        at: Time | Iterable[Time] = (),
        until: Time | None = None,
        points: int | None = None,
        measures: str | Iterable[str] = (),
        tol: float | None = None,
        method: str = "auto",
        runs: int | None = None,
        seed: int | None = None,
        max_time: float | None = 60,
        max_memory: int | None = None,
        uncertainty: int | None = None,
        executor: Any = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Solves for the measures. A fault raises `ModelError`, and a missed tolerance gives a `ToleranceWarning`.

        Ctrl-C ends solving with the best result so far. The GIL is released meanwhile.

        Args:
            params: Other values for the model's parameters: numbers, durations, text, frozen SciPy distributions,
                `Expression`s, or lists, arrays and columns. Numbers in place of a distribution are its observations.
            at: The times to report, in the model's unit or as durations.
            until: The horizon, if there is no `at`. By default it is the model's.
            points: How many evenly spaced times to report up to the horizon; 10 by default.
            measures: Solves only these.
            tol: Each error is at most this times its measure's largest value; by default 1e-4, or 1e-2 if sampled.
            method: `auto`, `proxel`, `sample` or `simulate`.
            runs: Stops `sample` or `simulate` after this many histories.
            seed: Picks the random numbers, and the draws.
            max_time: The seconds allowed for each solution; None for no limit.
            max_memory: The bytes that this process may use; by default most of what is free.
            uncertainty: Also solves at this many draws of the uncertain parameters.
            executor: A Dask client or a `concurrent.futures` executor, which runs the draws and long sampling.
            threads: How many to use here; by default one for each core.
            progress: Whether to show progress; by default on a terminal and in a notebook.
        """
        settings = _settings(
            at=at,
            until=until,
            points=points,
            measures=measures,
            tol=tol,
            method=method,
            runs=runs,
            seed=seed,
            max_time=max_time,
            max_memory=max_memory,
        )
        draws = _whole("uncertainty", uncertainty, 2, _MOST_DRAWS)
        threads = _whole("threads", threads, 1, 1024)
        pool = None if executor is None else as_executor(executor)
        task = self._task.but(settings={**settings, "is_uncertain": bool(draws)}, **_given(params or {}))
        task = _with_files(task) if pool else task
        job = task.but(task={"solve": {"orders_rounds": pool is not None}}, threads=threads or 0).start()
        if pool is None:
            ending = attend(job, Progress(progress))
        else:
            foreman = Foreman(job, task, pool)
            try:
                ending = attend(job, Progress(progress), foreman.look)
            finally:
                foreman.close()
        found = _in_python(answer(ending))
        for warning in found["warnings"]:
            if warning not in self._warnings:
                warnings.warn(warning, ModelWarning, stacklevel=2)
        summary, drawn = None, 0
        if draws:
            wanted = 0 if "interrupted" in ending else draws
            summary, drawn, stopped = _draw(task, found, wanted, pool, threads, Progress(progress))
            if drawn < draws:
                found.update(stopped="interrupted", shortfall=f"interrupted after {drawn} of {draws} draws")
            elif stopped and not found["shortfall"]:
                shortfall = f"the tolerance was not reached in {len(stopped)} of {draws} draws"
                found.update(stopped=stopped[0], shortfall=shortfall)
        if found["shortfall"]:
            warnings.warn(found["shortfall"], ToleranceWarning, stacklevel=2)
        return read_result(found, self.unit, summary, drawn)

    def sweep(
        self,
        vary: Mapping[str, Iterable[object]],
        params: Mapping[str, object] | None = None,
        *,
        executor: Any = None,
        threads: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Sweep:
        """Solves every combination of the values in `vary`, side by side.

        The other arguments are those of `solve`, without `uncertainty`. A point that fails or misses the tolerance
        says so in its status and gives a warning, and the others are still solved. If all fail, that is raised.
        Ctrl-C ends the sweep with the points that were finished.
        """
        if unknown := [name for name in options if name not in (_settings.__kwdefaults__ or {})]:
            raise TypeError(f"`sweep` takes no argument `{unknown[0]}`")
        settings = _settings(**options)
        axes = [_axis(name, values) for name, values in vary.items()]
        total = math.prod(map(len, axes))
        if not axes or total > _MOST_POINTS:
            raise ValueError(f"a sweep varies at least one parameter, over at most {_MOST_POINTS:,} points")
        pool = None if executor is None else as_executor(executor)
        fixed = _given({name: own for name, own in (params or {}).items() if name not in vary})
        encoded = [[_given({name: own}) for own in axis] for name, axis in zip(vary, axes, strict=True)]
        base = self._task.but(task={"solve": {"orders_rounds": False}}, settings=settings)
        tasks: Iterable[Task] = (
            base.but(**{key: [*fixed[key], *(pair for own in given for pair in own[key])] for key in fixed})
            for given in product(*encoded)
        )
        tasks = map(_with_files, tasks) if pool else tasks
        endings = perform_all(tasks, total, pool, _whole("threads", threads, 1, 1024), Progress(progress))
        if len(endings) == total and not any("answer" in ending for ending in endings.values()):
            answer(endings[0])
        points = tuple(
            self._sweep_point(dict(zip(vary, values, strict=True)), endings.get(position))
            for position, values in enumerate(product(*axes))
        )
        raised = (own for ending in endings.values() for own in ending.get("answer", {}).get("warnings", ()))
        if warning := next((own for own in raised if own not in self._warnings), None):
            warnings.warn(warning, ModelWarning, stacklevel=2)
        for start, category in (("failed", ModelWarning), (("inexact", "unsolved"), ToleranceWarning)):
            if statuses := [point.status for point in points if point.status.startswith(start)]:
                message = f"{len(statuses)} of {total} points are not ok; the first is {statuses[0]}"
                warnings.warn(message, category, stacklevel=2)
        return Sweep(tuple(vary), points)

    def optimize(
        self,
        vary: Mapping[str, Iterable[object]],
        params: Mapping[str, object] | None = None,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        subject_to: str | Iterable[str] = (),
        until: Time | None = None,
        tol: float | None = None,
        seed: int | None = None,
        max_time: float | None = 300,
        threads: int | None = None,
    ) -> Optimum:
        """Finds the values in `vary` that make a measure lowest or highest at the horizon.

        A tuple of two numbers is a real range, and a list or a `range` gives the only values to try. The objective and
        each side of a constraint, such as `"avail >= 0.975"`, may be arithmetic on measures and parameters. `max_time`
        is for the whole search, and the other arguments are those of `solve`.
        """
        if (minimize is None) == (maximize is None) or not vary:
            raise ValueError("`optimize` varies at least one parameter, and takes one of `minimize` and `maximize`")
        variables = [Variable(name, values) for name, values in vary.items()]
        goal = {
            "variables": [own.request() for own in variables],
            "objective": minimize or maximize or "",
            "maximizes": maximize is not None,
            "constraints": [subject_to] if isinstance(subject_to, str) else list(subject_to),
        }
        task = self._task.but(
            task={"optimize": goal},
            settings=_settings(until=until, tol=tol, seed=seed, max_time=max_time),
            threads=_whole("threads", threads, 1, 1024) or 0,
            **_given({name: own for name, own in (params or {}).items() if name not in vary}),
        )
        found = answer(attend(task.start(), Progress(False)))
        for warning in found["warnings"]:
            warnings.warn(warning, ToleranceWarning, stacklevel=2)
        return read_optimum(found, variables)

    def _sweep_point(self, params: dict[str, Any], ending: Json) -> SweepPoint:
        if ending is None:
            return SweepPoint(params, "unsolved", None)
        if "answer" not in ending:
            return SweepPoint(params, f"failed: {ending.get('headline') or ending.get('bug')}", None)
        found = _in_python(ending["answer"])
        status = f"inexact: {found['stopped']}" if found["shortfall"] else "ok"
        return SweepPoint(params, status, read_result(found, self.unit))

    def __repr__(self) -> str:
        return f"<spn.Model {self._task.request['path']}: {', '.join(self.measures)}>"

    def histograms(
        self,
        params: Mapping[str, object] | None = None,
        *,
        until: Time | None = None,
        seed: int | None = None,
        max_time: float | None = 60,
    ) -> "pandas.DataFrame":
        """The histogram and the tail of each tally that a measure reads, as a report draws them. They carry no error.

        Each row is a bin, with the columns `tally`, `t`, `low`, `high`, `share` and `tail`, which is the share above
        `high`. `t` is the horizon, or NaN for the long run. The arguments are those of `solve`.
        """
        settings = _settings(until=until, seed=seed, max_time=max_time)
        job = self._task.but(task="histograms", settings=settings, **_given(params or {})).start()
        return frame(answer(attend(job, Progress(False))), ("tally", "t", "low", "high", "share", "tail"))

    def _repr_html_(self) -> str:
        try:
            picture = answer(perform(self._task.but(task="picture", threads=1))) or ""
        except ModelError:
            picture = ""
        lines = [repr(self), *(f"{name} = {value}" for name, value in self.params.items())]
        return f"<pre>{html.escape(os.linesep.join(lines))}</pre>{picture}"


def _axis(name: str, values: Iterable[object]) -> list[object]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"`{name}` is varied over a list of values, such as [1, 2, 3]")
    if not (axis := [own for own, _ in zip(values, range(_MOST_POINTS + 1), strict=False)]):
        raise ValueError(f"`{name}` is varied over no values")
    return axis


def _with_files(task: Task) -> Task:
    """Adds the files that its parameters name, which another machine may not have."""
    may_name_files = task.request["expressions"] or any("text" in own for _, own in task.request["values"])
    return replace(task, files=check(task)[1]) if may_name_files else task


def _draw(
    task: Task, nominal: Json, draws: int, pool: Executor | None, threads: int | None, progress: Progress
) -> tuple[Json, int, list[str]]:
    """The summary, the number of draws in it, and why any of those stopped short."""
    times = (point[0] for own in nominal["measures"] for point in own["points"] if point[0] is not None)
    at = list(dict.fromkeys(map(repr, times)))
    settings = {**task.request["settings"], "at": at, "method": nominal["method_again"]}
    tasks = (task.but(task={"draw": index}, settings=settings) for index in range(draws))
    endings = perform_all(tasks, draws, pool, threads, progress, stops_at_fault=True)
    answers = {index: answer(ending) for index, ending in sorted(endings.items(), key=operator.itemgetter(0))}
    # Only a first stretch of the sequence is a fair sample.
    drawn = [answers[index] for index in takewhile(answers.__contains__, count())]
    if not drawn:
        return None, 0, []
    summary = answer(perform(task.but(task={"summarise": [own["values"] for own in drawn]}, threads=1)))
    return summary, len(drawn), [own["stopped"] for own in drawn if own["stopped"]]
