"""Results as text, in 80 columns."""

import textwrap

from .figures import Figure, Result


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def line(name: str, median: str, spread: str, target: str, outcome: str) -> str:
    return f"{name:<39}{median:>11} {spread:>13} {target:>9} {outcome}".rstrip()


def figure_line(figure: Figure) -> str:
    low, high = number(min(figure.samples)), number(max(figure.samples))
    return line("  " + figure.name, f"{number(figure.median)} {figure.unit}".strip(),
                f"{low}-{high}" if low != high else "",
                f"{figure.target[0]} {number(figure.target[1])}" if figure.target else "",
                {None: "", True: "met", False: "MISS"}[figure.met])


def heading(hardware: dict[str, str]) -> str:
    lines = [f"{key:<10}{value}" for key, value in hardware.items()]
    return "\n".join([*lines, "", line("", "median", "min-max", "target", "")])


def section(result: Result) -> str:
    notes = result.notes + ([f"NOT MEASURED: {result.error}"] if result.error else [])
    return "\n".join([
        "", textwrap.fill(f"{result.row}: {result.title}", 80), *map(figure_line, result.figures),
        *(textwrap.fill(note, 80, initial_indent="  * ", subsequent_indent="    ")
          for note in notes)])


def tally(results: list[Result]) -> str:
    outcomes = [figure.met for result in results for figure in result.figures]
    broken = sum(result.error is not None for result in results)
    return (f"\nTargets met: {outcomes.count(True)}; missed: {outcomes.count(False)}."
            + (f" Rows not measured: {broken}." if broken else ""))
