"""PX4's topics as arrays: each has instances, and each instance a column for every field."""

from collections.abc import Sequence

import numpy as np

Fields = dict[str, np.ndarray]
Topics = dict[str, dict[int, Fields]]
Parameters = dict[str, float]
Series = tuple[np.ndarray, np.ndarray]  # times in seconds, and a row for each


def indexed(pattern: str, count: int) -> list[str]:
    """Return the names of an array's entries, such as `q[0]` to `q[3]`."""
    return [pattern.format(k) for k in range(count)]


def instances(topics: Topics, topic: str) -> list[Fields]:
    """Return the instances of a topic, the lowest first."""
    return [fields for _, fields in sorted(topics.get(topic, {}).items())]


def series_of(fields: Fields, names: Sequence[str], least: int = 2) -> Series | None:
    """Return these fields in the order of time, if they are there with enough samples."""
    if not {"timestamp", *names} <= fields.keys():
        return None
    times, first = np.unique(fields["timestamp"] * 1e-6, return_index=True)
    values = np.stack([fields[name].astype(float) for name in names], axis=1)
    return (times, values[first]) if len(times) >= least else None


def series(topics: Topics, topic: str, names: Sequence[str], least: int = 2) -> Series | None:
    """Return these fields from the lowest instance that has them."""
    found = (series_of(fields, names, least) for fields in instances(topics, topic))
    return next(filter(None, found), None)


def landed(topics: Topics) -> Series | None:
    """Return the land detector's verdicts. It may speak only once, as it logs on a change."""
    return series(topics, "vehicle_land_detected", ["landed"], least=1)


def takeoff_time(topics: Topics) -> float:
    """Return when the vehicle first flies, or minus infinity if the log does not say."""
    times, verdicts = landed(topics) or (np.zeros(0), np.zeros((0, 1)))
    return float(next(iter(times[verdicts[:, 0] == 0]), -np.inf))
