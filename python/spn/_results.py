"""What solving gives."""

import html
import importlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _plots
from ._point import Point
from ._values import label

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_COLUMNS = ("measure", "t", "value", "error", "engine")
_STATISTICS = ("mean", "p5", "p50", "p95")
_MOST_ROWS = 60


@dataclass(frozen=True)
class Series:
    """One measure, with the engine that solved it and why that was chosen."""

    name: str
    points: tuple[Point, ...]
    engine: str
    reason: str

    @property
    def value(self) -> float:
        """The value at the last time."""
        return self.points[-1].value

    @property
    def error(self) -> float | None:
        """The error at the last time."""
        return self.points[-1].error


def frame(rows: Iterable[Sequence[Any]], columns: Sequence[str]) -> "pandas.DataFrame":
    try:
        module = importlib.import_module("pandas")
    except ImportError as error:
        raise ImportError("this needs pandas: pip install pandas") from error
    table: pandas.DataFrame = module.DataFrame(list(rows), columns=list(columns))
    return table.astype({name: float for name in columns if name in ("t", "value", "error") or name.endswith("_error")})


@dataclass(frozen=True)
class Uncertainty:
    """What the uncertain parameters make of each measure.

    `measures` holds, for each measure and time, the mean and the 5th, 50th and 95th percentiles over the draws.
    `ranking` holds, for each measure, the share of its variance at the last time that each parameter alone explains.
    """

    draws: int
    measures: dict[str, list[dict[str, Point]]]
    ranking: dict[str, dict[str, float]]

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns `measure`, `t`, `mean`, `p5`, `p50` and `p95`, and then `mean_error` and so on."""
        rows = (
            (name, own["mean"].t, *(own[key].value for key in _STATISTICS), *(own[key].error for key in _STATISTICS))
            for name, times in self.measures.items()
            for own in times
        )
        return frame(rows, ("measure", "t", *_STATISTICS, *(f"{key}_error" for key in _STATISTICS)))


@dataclass(frozen=True, repr=False)
class Result:
    """The measures of one model. `result["name"]` is one of them.

    `stopped` is None if every value met the tolerance, and otherwise `time`, `memory`, `interrupted`, `precision` or
    `runs`. `stats` tells how much work was done.
    """

    measures: dict[str, Series]
    unit: str | None
    stopped: str | None
    stats: dict[str, Any] = field(compare=False)
    uncertainty: Uncertainty | None = None
    _text: str = field(default="", compare=False)
    _svg: str = field(default="", compare=False)

    @property
    def converged(self) -> bool:
        """Whether every value met the tolerance."""
        return self.stopped is None

    def __getitem__(self, name: str) -> Series:
        if name not in self.measures:
            raise KeyError(f"there is no measure `{name}`; there are {', '.join(self.measures)}")
        return self.measures[name]

    def _rows(self) -> list[tuple[Any, ...]]:
        return [(own.name, *point, own.engine) for own in self.measures.values() for point in own.points]

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each value, with the columns `measure`, `t`, `value`, `error` and `engine`."""
        return frame(self._rows(), _COLUMNS)

    def plot(self, *measures: str) -> "Figure":
        """Draws these measures, or all, with their errors and with the band of any uncertainty. Needs matplotlib."""
        chosen = [self[name] for name in measures or self.measures]
        figure, panels = _plots.panels([own.name for own in chosen])
        for own, axes in zip(chosen, panels, strict=True):
            spread = self.uncertainty.measures[own.name] if self.uncertainty else []
            _plots.measure(axes, own.points, spread, self.unit)
        return figure

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>{self._svg}"


class SweepPoint(NamedTuple):
    """One combination of values. `status` is `ok`, or `inexact: ...`, `failed: ...` or `unsolved`."""

    params: dict[str, Any]
    status: str
    result: Result | None


@dataclass(frozen=True, repr=False)
class Sweep:
    """The results of every combination, with the last parameter changing fastest."""

    parameters: tuple[str, ...]
    points: tuple[SweepPoint, ...]

    def _columns(self) -> list[str]:
        own = (*_COLUMNS, "status")
        return [*(f"param.{name}" if name in own else name for name in self.parameters), *own]

    def _rows(self) -> list[tuple[Any, ...]]:
        return [
            (*map(label, point.params.values()), *row, point.status)
            for point in self.points
            for row in (point.result._rows() if point.result else [(None, None, math.nan, None, None)])
        ]

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each value: the parameters, `measure`, `t`, `value`, `error`, `engine` and `status`."""
        return frame(self._rows(), self._columns())

    def plot(self, *measures: str) -> "Figure":
        """Draws these measures, or all, at their last time against the first parameter. Needs matplotlib."""
        solved = [(point.params, point.result) for point in self.points if point.result]
        names = list(measures or dict.fromkeys(name for _, result in solved for name in result.measures))
        figure, panels = _plots.panels(names)
        for name, axes in zip(names, panels, strict=True):
            lines: dict[str, list[tuple[Any, Point]]] = {}
            for params, result in solved:
                case = ", ".join(f"{other} = {label(params[other])}" for other in self.parameters[1:])
                lines.setdefault(case, []).append((label(params[self.parameters[0]]), result[name].points[-1]))
            _plots.cases(axes, lines, self.parameters[0])
        return figure

    def _cells(self) -> list[list[str]]:
        def cell(value: Any, column: str) -> str:
            if isinstance(value, float):
                return f"{value:.1e}" if column == "error" else f"{value:.6g}"
            return "" if value is None else str(value)

        columns, rows = self._columns(), self._rows()
        cells = [[cell(*pair) for pair in zip(row, columns, strict=True)] for row in rows[:_MOST_ROWS]]
        return [columns, *cells, *([["..."] * len(columns)] if len(rows) > _MOST_ROWS else [])]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        head, *body = self._cells()
        return f"<table>{line('th', head)}{''.join(line('td', row) for row in body)}</table>"


def _points(figures: Iterable[Any]) -> tuple[Point, ...]:
    return tuple(Point(t, float(value), error) for t, value, error in figures)


def read_result(found: Any, unit: str | None, summary: Any = None, draws: int = 0) -> Result:
    """From the solver's answer, and its summary of some draws."""
    measures = {
        own["name"]: Series(own["name"], _points(own["points"]), own["engine"], own["reason"])
        for own in found["measures"]
    }
    remarks = [f"note: {note}" for note in found["notes"]]
    remarks += [f"warning: {found['shortfall']}"] if found["shortfall"] else []
    text, svg, uncertainty = found["text"], found["svg"], None
    if summary is not None:
        text, svg = text + summary["text"], summary["svg"]
        spreads = {
            own["name"]: [dict(zip(_STATISTICS, _points(figures), strict=True)) for figures in own["figures"]]
            for own in summary["measures"]
        }
        uncertainty = Uncertainty(draws, spreads, {own["name"]: dict(own["ranking"]) for own in summary["measures"]})
    return Result(
        measures, unit, found["stopped"], found["stats"], uncertainty, "\n".join([text, *remarks]).strip(), svg
    )
