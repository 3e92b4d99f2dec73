"""Pieces of the sentences in which an experiment answers its question."""

from collections.abc import Iterable

from experiments.study.values import Value


def with_interval(value: Value, unit: str = "%", digits: int = 2) -> str:
    """Return the runs' mean and its 95% interval."""
    mean, low, high = value.interval
    return f"{mean:.{digits}f}{unit} ({low:.{digits}f} to {high:.{digits}f})"


def signed(change: float, up: str, down: str, digits: int = 0) -> str:
    """Return the words that suit a change's sign, with its size in place of their {}."""
    return (up if change >= 0 else down).format(f"{abs(change):,.{digits}f}")


def spanning(values: Iterable[float], form: str) -> str:
    """Return the least and the most of some numbers, or one number if they look alike."""
    ordered = sorted(map(float, values))
    return " to ".join(
        dict.fromkeys(f"{x:{form}}".replace("-", "−", x < 0) for x in (ordered[0], ordered[-1]))
    )
