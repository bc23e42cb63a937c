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
    unfilled: tuple[str, ...] = ()  # signals that have columns, and are marked as not measured
    guesses: dict[str, str] = dataclasses.field(default_factory=dict)  # advice on doubtful `units`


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
    if len(columns) < 2:
        return None
    clock = table.find("timestamp")  # in seconds by the format, which some tools do not follow
    fractional = clock is not None and (_column(table, table.names[clock]) % 1).any()
    in_seconds = fractional and np.nanmedian(np.diff(table.values[:, clock])) < 2
    return Layout(columns, {"time": "s"} if in_seconds else {})


def _uzh(table: Table) -> Layout | None:
    """The names of the University of Zurich's data sets, which are ROS's cut short."""
    wanted = {"angular_velocity": _each("ang_vel_{}"), "specific_force": _each("lin_acc_{}")}
    columns = _present(table, wanted)
    if "angular_velocity" not in columns or table.find("gyro_x") is not None:
        return None
    if table.find("acc_x") is not None:  # beside which lin_acc is the part without gravity
        columns.pop("specific_force", None)
    return Layout(columns, {"angular_velocity": "rad/s"})


def _airsim(table: Table) -> Layout | None:
    if not {"TimeStamp", "POS_X", "Q_W", "ImageFile"} <= set(table.names):
        return None
    return Layout(_present(table, {"position": _each("POS_{}")}), {"time": "ms"}, frame="ned")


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
_OWN_STAMP = re.compile(r"(field/|/)?(transforms0/)?header/stamp")  # in a table of one topic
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
        stems.sort(key=lambda stem: not np.diff(_column(table, paths[stem + "x"])).any())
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
    for stamp in filter(_OWN_STAMP.fullmatch, paths):  # when it was measured, not received
        steps = np.diff(_column(table, paths[stamp]))
        if 2 * np.count_nonzero(steps) > len(steps) or table.find("time") is None:
            columns["time"] = [paths[stamp]]
    if any(path.startswith("field/") for path in paths):
        units["time"] = "ns"
    frames = [cell for k, (_, cell) in table.first_text.items() if "frame_id" in table.names[k]]
    ned = any(re.search(r"(\b|_)(ned|frd)\b", frame.lower()) for frame in frames)
    unfilled = tuple(signal for signal, names in columns.items() if _is_unfilled(table, names[0]))
    notes += [Note(f"Left out {x}, whose covariance of -1 marks it unmeasured.") for x in unfilled]
    return Layout(columns, units, "wxyz", "ned" if ned else None, tuple(notes), unfilled=unfilled)


def _is_unfilled(table: Table, column: str) -> bool:
    k = table.find(f"{column[:-1]}covariance0")
    return k is not None and set(_column(table, table.names[k])) == {-1}


def _cfclient(table: Table) -> Layout | None:
    """It counts milliseconds, as do the scripts that turn an SD card's log into a table."""
    variables = {name: table.values[:1, k] for k, name in enumerate(table.names) if "." in name}
    clock = next((x for x in table.names[:2] if simplified(x) in ("timestamp", "tick")), None)
    if clock is None or not crazyflie_signals(variables)[0]:
        return None
    steps = np.diff(_column(table, clock))
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    # From 1,000 on it could be microseconds, unless the header is the client's own.
    if 0.9 < step < (2600 if table.names[0] == "Timestamp" else 900):
        return Layout({"time": [clock]}, {"time": "ms"})
    return None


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
    units = {"time": "us"}
    order = "Motors are in Betaflight's order. For its quad X, give rotor_order=[2, 1, 3, 4]."
    notes = [Note(order, "motor_commands")]
    if "angular_velocity" in columns:
        rates = table.numbers(*columns["angular_velocity"], gaps=True)
        if not (np.abs(rates) > 2100).any():  # which is past a gyroscope's range
            units["angular_velocity"] = "deg/s"
    if "specific_force" in columns:  # the accelerometers count a power of two to 1 g
        size = np.linalg.norm(table.numbers(*columns["specific_force"], gaps=True), axis=1)
        octaves = np.log2(np.median(size[size > 0])) if (size > 0).any() else 0.0
        if 7.5 < octaves < 14.5 and abs(octaves - round(octaves)) < 0.35:
            units["specific_force"] = f"g/{2 ** round(octaves)}"
    if table.find("motor[0]") is not None:
        outputs = _column(table, "motor[0]")
        if ((outputs > 47) & (outputs < 900)).any() or (outputs > 2000).any():  # no pulse's width
            units["motor_commands"] = "48..2047"
        elif ((outputs >= 900) & (outputs < 1200)).any():  # idling, and not DShot at half throttle
            units["motor_commands"] = "1000..2000"
    guesses = {
        "angular_velocity": "High resolution and Cleanflight's counts need a scale in units.",
        "motor_commands": "Give any other range in units.",
    }
    return Layout(columns, units, notes=tuple(notes), guesses=guesses)


_TOOLS: tuple[Callable[[Table], Layout | None], ...] = (
    _own_flight,
    _nanobench,
    _px4,
    _euroc,
    _tum,
    _ros,
    _cfclient,
    _blackbox,
    _airsim,
    _uzh,
)
