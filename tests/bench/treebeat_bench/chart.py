"""Rate against session count, as SVG."""

import math
import statistics
from xml.sax.saxutils import escape

from .figures import RatePoint

WIDTH, HEIGHT = 720, 400
LEFT, RIGHT, TOP, BOTTOM = 60, 680, 70, 340
INK, GRID = "#333333", "#dddddd"


def text(x: float, y: float, words: str, anchor: str = "middle", colour: str = INK) -> str:
    return (f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">'
            f"{escape(words)}</text>")


def stroke(points: list[tuple[float, float]], colour: str, width: float = 1) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def draw(points: list[RatePoint], caption: str) -> str:
    """Medians, with a bar from the lowest sample to the highest. The rate's axis starts at 0."""
    low, high = math.log10(points[0].sessions), math.log10(points[-1].sessions)
    peak = max(max(*point.treebeat, *point.testpmd) for point in points)
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 1000) if peak < 7 * step)
    ceiling = step * (int(peak / step) + 1)

    def x(sessions: int) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(sessions) - low) / (high - low or 1)

    def y(mpps: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * mpps / ceiling

    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" '
             'font-family="sans-serif" font-size="13">',
             f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
             text(LEFT, 24, "Millions of packets a second over memif, on one core", "start"),
             text(WIDTH / 2, HEIGHT - 14, f"Tails ({caption})")]
    for mpps in range(0, ceiling + 1, step):
        parts += [stroke([(LEFT, y(mpps)), (RIGHT, y(mpps))], GRID),
                  text(LEFT - 10, y(mpps) + 4, str(mpps), "end")]
    parts += [text(x(point.sessions), BOTTOM + 20, f"{point.sessions:,}") for point in points]
    series = [("treebeat, accepted", "#0b62a4", [point.treebeat for point in points]),
              ("testpmd rxonly", "#c25e00", [point.testpmd for point in points])]
    for index, (name, colour, samples) in enumerate(series):
        key = LEFT + 190 * index
        parts += [stroke([(key, 44), (key + 24, 44)], colour, 2),
                  text(key + 30, 48, name, "start", colour)]
        medians = [(x(point.sessions), y(statistics.median(rates)))
                   for point, rates in zip(points, samples)]
        parts.append(stroke(medians, colour, 2))
        for (across, median), rates in zip(medians, samples):
            parts += [stroke([(across, y(min(rates))), (across, y(max(rates)))], colour),
                      f'<circle cx="{across:.1f}" cy="{median:.1f}" r="3.5" fill="{colour}"/>']
    return "\n".join([*parts, "</svg>", ""])
