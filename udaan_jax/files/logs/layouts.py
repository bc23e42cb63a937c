"""The tables of common tools: how each is known by its header, and what it leaves unsaid."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np

from udaan_jax.files.logs.crazyflie import crazyflie_signals
from udaan_jax.files.logs.px4.exported import is_export
from udaan_jax.files.logs.recording import Note
from udaan_jax.files.table import Table, simplified

Names = dict[str, list[str]]


@dataclasses.dataclass(frozen=True)
class Layout:
    """What a tool's users know of its tables. The caller's word, and the header's, come first."""

    columns: Names = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    quaternion: str | None = None
    frame: str | None = None
    notes: tuple[Note, ...] = ()
    simulated: bool = False


def recognise(table: Table) -> Layout:
    """Return the layout of the first tool that the header fits, or one that assumes nothing."""
    return next(filter(None, (layout_of(table) for layout_of in _TOOLS)), Layout())


def _each(pattern: str, parts: str = "xyz") -> list[str]:
    return [pattern.format(part) for part in parts]


def _present(table: Table, wanted: Names) -> Names:
    have = set(map(simplified, table.names))
    return {s: names for s, names in wanted.items() if have.issuperset(map(simplified, names))}


def _column(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name, gaps=True)[:, 0]
    return values[np.isfinite(values)]


def _own_flight(table: Table) -> Layout | None:
    stems = {name.partition("_")[0] for name in table.names}
    ours = "time" in table.names[:2] and {"reference", "error", "command"} <= stems
    return Layout(simulated=True) if ours else None


def _nanobench(table: Table) -> Layout | None:
    if table.find("motor_motor_m1") is None:
        return None
    units = {"angular_velocity": "rad/s", "specific_force": "g", "orientation": "rad"}
    return Layout(units=units | {"motor_commands": "0..65535"})


def _euroc(table: Table) -> Layout | None:
    """R is the reference frame and S the sensor: `p_RS_R_x` is S's position in R, in R's axes."""
    wanted = {"position": _each("p_RS_R_{}"), "velocity": _each("v_RS_R_{}")}
    wanted |= {"orientation": _each("q_RS_{}", "wxyz")}
    wanted |= {"angular_velocity": _each("w_RS_S_{}"), "specific_force": _each("a_RS_S_{}")}
    columns = _present(table, wanted)
    return Layout(columns, _SI | {"time": "ns"}, "wxyz") if columns else None


def _tum(table: Table) -> Layout | None:
    columns = _present(table, {"position": _each("t{}"), "orientation": _each("q{}", "wxyz")})
    return Layout(columns) if len(columns) == 2 else None


def _px4(table: Table) -> Layout | None:
    """For a caller who picks the columns. Otherwise the topics are read as in a ULog."""
    if not is_export(table):
        return None
    return Layout(units={} if "__time" in table.names else {"time": "us"}, frame="ned")


# The ends of fields' paths in ROS's common messages, the best first.
_ROS_FIELDS = {
    "position": ("pose/position", "transform/translation", "position", "point"),
    "orientation": ("pose/orientation", "transform/rotation", "orientation", "quaternion"),
    "velocity": ("twist/linear",),
    "angular_velocity": ("angular_velocity", "twist/angular"),
    "specific_force": ("linear_acceleration",),
}
_ROS = re.compile(r"^field/|^/|(^|/)(header/|pose/position/|transform/translation/)")
_COMMANDED = re.compile(r"setpoint|target|desired|goal|command|cmd|(\b|_)ref(erence)?(\b|_)")
_SI = {"angular_velocity": "rad/s", "specific_force": "m/s^2", "velocity": "m/s"}


def _ros(table: Table) -> Layout | None:
    """From `rostopic echo -p`, bagpy, or PlotJuggler, which puts the topic before each field."""
    paths = {name.lower().replace(".", "/"): name for name in table.names}
    if not any(map(_ROS.search, paths)):
        return None
    columns, notes = {}, []
    for signal, ends in _ROS_FIELDS.items():
        axes = "wxyz" if signal == "orientation" else "xyz"
        stems = [p[:-1] for end in ends for p in paths if f"/{p}".endswith(f"/{end}/x")]
        stems = [stem for stem in dict.fromkeys(stems) if all(stem + a in paths for a in axes)]
        measured = [stem for stem in stems if not _COMMANDED.search(stem)]
        commanded = [stem for stem in stems if stem not in measured]
        if measured:
            columns[signal] = [paths[measured[0] + axis] for axis in axes]
        if commanded and signal == "position":
            columns["reference_position"] = [paths[commanded[0] + axis] for axis in axes]
        if len(measured) > 1:
            text = f"Of {len(measured)} sources of {signal}, {columns[signal][0][:-2]} was read."
            notes.append(Note(f"{text} Choose another with columns.", signal))

    units = dict(_SI)
    if "field/header/stamp" in paths and np.diff(_column(table, "field.header.stamp")).any():
        columns["time"] = [paths["field/header/stamp"]]  # when it was measured, not received
    if any(path.startswith("field/") for path in paths):
        units["time"] = "ns"
    frames = [cell for k, (_, cell) in table.first_text.items() if "frame_id" in table.names[k]]
    ned = any(re.search(r"(\b|_)(ned|frd)\b", frame.lower()) for frame in frames)
    return Layout(columns, units, "wxyz", "ned" if ned else None, tuple(notes))


def _cfclient(table: Table) -> Layout | None:
    """Its clock counts whole milliseconds, at most 255 periods of 10 ms apart."""
    variables = {name: table.values[:1, k] for k, name in enumerate(table.names) if "." in name}
    if simplified(table.names[0]) != "timestamp" or not crazyflie_signals(variables)[0]:
        return None
    stamps = _column(table, table.names[0])
    whole = len(stamps) > 1 and not (stamps % 1).any() and 1 <= np.median(np.diff(stamps)) < 1000
    return Layout(units={"time": "ms"}) if whole else None


def _blackbox(table: Table) -> Layout | None:
    """From Betaflight's blackbox_decode or its viewer. The body is forward, left and up."""
    columns = _present(
        table,
        {
            "angular_velocity": _each("gyroADC[{}]", "012"),
            "specific_force": _each("accSmooth[{}]", "012"),
        },
    )
    if not columns:
        return None
    units = {"time": "us", "angular_velocity": "deg/s"}
    order = "Motors are in Betaflight's order. For its quad X, give rotor_order=[2, 1, 3, 4]."
    notes = [Note(order, "motor_commands")]
    if "specific_force" in columns:  # the accelerometers count a power of two to 1 g
        size = np.linalg.norm(table.numbers(*columns["specific_force"], gaps=True), axis=1)
        octaves = np.log2(np.median(size[size > 0])) if (size > 0).any() else 0.0
        if 7.5 < octaves < 14.5 and abs(octaves - round(octaves)) < 0.35:
            units["specific_force"] = f"g/{2 ** round(octaves)}"
    if table.find("motor[0]") is not None:
        outputs = _column(table, "motor[0]")
        if ((outputs > 47) & (outputs < 900)).any() or (outputs > 2000).any():  # no pulse's width
            units["motor_commands"] = "48..2047"
    return Layout(columns, units, notes=tuple(notes))


_TOOLS: tuple[Callable[[Table], Layout | None], ...] = (
    _own_flight,
    _nanobench,
    _px4,
    _euroc,
    _tum,
    _ros,
    _cfclient,
    _blackbox,
)
