"""What a benchmark yields: figures with their samples, and whether each met its target."""

import operator
import statistics
from dataclasses import dataclass, field
from typing import Any, Callable

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    ">=": operator.ge,
    "<=": operator.le,
    "<": operator.lt,
    "=": operator.eq,
}


@dataclass
class Figure:
    name: str
    samples: list[float]
    unit: str = ""
    target: tuple[str, float] | None = None  # "=" binds every sample; the others, the median

    @property
    def median(self) -> float:
        return statistics.median(self.samples)

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        sign, bound = self.target
        judged = self.samples if sign == "=" else [self.median]
        return all(COMPARISONS[sign](value, bound) for value in judged)

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "unit": self.unit,
            "median": self.median,
            "min": min(self.samples),
            "max": max(self.samples),
            "samples": self.samples,
            "target": self.target and f"{self.target[0]} {self.target[1]:g}",
            "met": self.met,
        }


@dataclass
class RatePoint:
    """Millions of packets a second, for the chart."""

    sessions: int
    treebeat: list[float]
    testpmd: list[float]


@dataclass
class Result:
    row: str
    title: str
    figures: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    points: list[RatePoint] = field(default_factory=list)
    error: str | None = None

    def add(self, name: str, samples: list[float], unit: str = "",
            target: tuple[str, float] | None = None) -> None:
        self.figures.append(Figure(name, samples, unit, target))

    def as_json(self) -> dict[str, Any]:
        return {
            "row": self.row,
            "title": self.title,
            "figures": [figure.as_json() for figure in self.figures],
            "notes": self.notes,
            "error": self.error,
        }


def ratios(tops: list[float], bottoms: list[float]) -> list[float]:
    """Of measurements taken side by side, so that a slow spell of the host touches both."""
    return [top / bottom for top, bottom in zip(tops, bottoms)]
