"""From mission items to the legs that a multirotor flies: x north, y west and z up, from home."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files.missions.formats import MAX_ITEMS, Item, Mission, parse_mission

# PX4's defaults for a multirotor, for what a mission leaves to the vehicle.
_SPEED, _CLIMB, _DESCENT = 5.0, 3.0, 1.5  # m/s
_ACCELERATION, _JERK, _RADIUS = 3.0, 4.0, 2.0

_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84
_FARTHEST = 100e3  # m from home, within which a flat map is true to 4 m
_ABOVE_SEA, _ABOVE_HOME, _ABOVE_TERRAIN = (0, 5), (3, 6), (10, 11)  # MAV_FRAME
_JUMP = 177
_NAMES = {18: "NAV_LOITER_TURNS", 30: "NAV_CONTINUE_AND_CHANGE_ALT", 112: "CONDITION_DELAY"}
_NAMES |= {114: "CONDITION_DISTANCE", 115: "CONDITION_YAW", 177: "DO_JUMP", 179: "DO_SET_HOME"}
_NAMES |= {181: "DO_SET_RELAY", 183: "DO_SET_SERVO", 189: "DO_LAND_START", 93: "NAV_DELAY"}
_NAMES |= {195: "DO_SET_ROI_LOCATION", 197: "DO_SET_ROI_NONE", 201: "DO_SET_ROI"}
_NAMES |= {203: "DO_DIGICAM_CONTROL", 205: "DO_MOUNT_CONTROL", 206: "DO_SET_CAM_TRIGG_DIST"}
_NAMES |= {211: "DO_GRIPPER", 530: "SET_CAMERA_MODE", 1000: "DO_GIMBAL_MANAGER_PITCHYAW"}
_NAMES |= {2000: "IMAGE_START_CAPTURE", 2001: "IMAGE_STOP_CAPTURE", 2500: "VIDEO_START_CAPTURE"}
_NAMES |= {36: "NAV_ARC_WAYPOINT", 94: "NAV_PAYLOAD_PLACE", 113: "CONDITION_CHANGE_ALT"}
_NAMES |= {42600: "DO_WINCH", 600: "JUMP_TAG", 601: "DO_JUMP_TAG"}
_NAMES |= {2501: "VIDEO_STOP_CAPTURE", 3000: "DO_VTOL_TRANSITION", 178: "DO_CHANGE_SPEED"}


@dataclasses.dataclass
class _Stop:
    point: np.ndarray
    speed: float  # of the leg that leads here
    radius: float = _RADIUS
    hold: float = 0.0
    heading: float = math.nan


def read_mission(text: str, file: FilePath) -> tuple[dict[str, np.ndarray | float], list[str]]:
    """Return the arguments of the `Route` that flies a mission, and what to warn of."""
    pilot = _Pilot(parse_mission(text, file), file)
    stops = pilot.fly()
    if not stops:
        raise InputError(f"{file} has no waypoint to fly to. Add one in the ground station.")
    points = np.array([stop.point for stop in stops])
    legs = np.diff(points, axis=0)
    slopes = legs[:, 2] / np.maximum(np.linalg.norm(legs, axis=1), 1e-9)
    steepest = np.where(slopes > 0, _CLIMB, _DESCENT) / np.maximum(np.abs(slopes), 1e-9)

    headings = np.array([stop.heading for stop in stops])
    given = np.flatnonzero(np.isfinite(headings))
    latest = np.maximum(np.searchsorted(given, np.arange(len(stops)), "right") - 1, 0)
    arguments = {
        "waypoints": points,
        "max_speed": np.minimum([stop.speed for stop in stops[1:]], steepest),
        "max_acceleration": _ACCELERATION,
        "max_jerk": _JERK,
        "acceptance_radius": np.array([stop.radius for stop in stops]),
        "holds": np.array([stop.hold for stop in stops]),
        "heading": np.unwrap(headings[given])[latest] if len(given) else 0.0,
    }
    return arguments, pilot.remarks()


class _Pilot:
    """Goes through the items as an autopilot would, and lists where that takes the vehicle."""

    def __init__(self, mission: Mission, file: FilePath) -> None:
        self.mission, self.file = mission, file
        self.home = mission.home if mission.home and _is_place(*mission.home[:2]) else None
        self.sea_level = -self.home[2] if self.home else math.nan
        self.speed = self.usual_speed = mission.speed if mission.speed > 0 else _SPEED
        self.stops: list[_Stop] = []
        self.skipped: dict[str, dict[int, None]] = {}  # the items' numbers, by what was skipped
        self.ending = ""  # the item after which an autopilot flies no more of the mission
        self.landed = self.guessed_home = False

    def fly(self) -> list[_Stop]:
        for item in self._sequence():
            if self.ending:
                self._skip(item, f"what follows {self.ending}")
            else:
                _COMMANDS.get(item.command, _Pilot._skip)(self, item)
        return self.stops

    def remarks(self) -> list[str]:
        listed = list(self.mission.skipped)
        for what, numbers in self.skipped.items():
            some = ", ".join(map(str, list(numbers)[:8])) + ", ..." * (len(numbers) > 8)
            listed.append(f"{what} (item{'s' * (len(numbers) > 1)} {some})")
        remarks = [f"skipped {'; '.join(listed):.2000}."] if listed else []
        if self.mission.fixed_wing:
            remarks.append("it was planned for a fixed wing, and is read as a multirotor flies it.")
        if self.guessed_home:
            remarks.append("it has no home, so it returns to its first place. Set the home.")
        if (depth := -min(stop.point[2] for stop in self.stops)) > 1:
            remarks.append(f"it goes {depth:,.0f} m below home. Check the frames of its altitudes.")
        return remarks

    def _sequence(self) -> Iterator[Item]:
        """Yield the items in the order flown, with each jump taken as often as it says."""
        items, k, taken = self.mission.items, 0, Counter[int]()
        places = {item.number: place for place, item in enumerate(items)}
        for _ in range(10 * MAX_ITEMS):
            if k == len(items):
                return
            target, repeats = items[k].parameters[:2]
            if items[k].command != _JUMP or target not in places or not repeats >= 0:
                yield items[k]
            elif taken[k] < repeats:
                taken[k], k = taken[k] + 1, places[int(target)] - 1
            k += 1
        raise InputError(f"{self.file}: its jumps make over {10 * MAX_ITEMS:,} items. Repeat less.")

    def _skip(self, item: Item, what: str = "") -> None:
        name = f"{_NAMES.get(item.command, 'MAVLink')} command {item.command}"
        self.skipped.setdefault(what or name, {})[item.number] = None

    def _go(self, point: np.ndarray, radius: float = _RADIUS) -> _Stop:
        if self.landed and (point[:2] != self._here()[:2]).any():  # it climbs before it moves off
            self.stops.append(_Stop(np.array([*self._here()[:2], point[2]]), self.speed, 0.0))
        self.stops.append(_Stop(point, self.speed, radius))
        self.landed = False
        return self.stops[-1]

    def _here(self) -> np.ndarray:
        return self.stops[-1].point if self.stops else np.zeros(3)

    def _place(self, item: Item) -> np.ndarray:
        """Return where an item is. What it leaves unset stays as it is."""
        latitude, longitude, altitude = item.parameters[4:]
        where, point = f"{self.file}: item {item.number}", self._here().copy()
        if item.frame not in (*_ABOVE_SEA, *_ABOVE_HOME, *_ABOVE_TERRAIN):
            raise InputError(
                f"{where} is in MAVLink's frame {item.frame}. Give it a latitude, a longitude, and "
                "an altitude above home or the sea."
            )
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise InputError(f"{where} is at {latitude:g}, {longitude:g}, which are not degrees.")
        if _is_place(latitude, longitude):
            self.home = self.home or (latitude, longitude)
            *point[:2], distance = _north_west(latitude, longitude, *self.home[:2])
            if distance > _FARTHEST:
                raise InputError(
                    f"{where} is {distance / 1e3:,.0f} km from home, over the limit of "
                    f"{_FARTHEST / 1e3:.0f}. Move the mission's home, or check the item."
                )
        if math.isfinite(altitude) and (altitude != 0 or not self.mission.zero_is_unset):
            point[2] = altitude + (self.sea_level if item.frame in _ABOVE_SEA else 0.0)
        if not abs(point[2]) < _FARTHEST:
            raise InputError(f"{where} has no altitude above home. Set the home's, and its own.")
        if item.frame in _ABOVE_TERRAIN:
            self._skip(item, "the terrain, which is taken to be level with home")
        return point

    def _face(self, stop: _Stop, degrees: float) -> None:
        if math.isfinite(degrees) and (degrees != 0 or not self.mission.zero_is_unset):
            stop.heading = -math.radians(degrees)  # a compass turns clockwise

    def _waypoint(self, item: Item) -> None:
        hold, radius, _, yaw = item.parameters[:4]
        stop = self._go(self._place(item), radius if radius > 0 else _RADIUS)
        stop.hold = hold if hold > 0 else 0.0
        self._face(stop, yaw)

    def _spline_waypoint(self, item: Item) -> None:
        self._waypoint(item)
        self._skip(item, "the curve of NAV_SPLINE_WAYPOINT, whose legs are flown straight")

    def _loiter(self, item: Item) -> None:
        self._go(self._place(item), 0.0)

    def _loiter_for_time(self, item: Item) -> None:
        self._go(self._place(item), 0.0).hold = (
            item.parameters[0] if item.parameters[0] > 0 else 0.0
        )

    def _loiter_for_turns(self, item: Item) -> None:
        self._loiter(item)
        self._skip(item, "the circles of NAV_LOITER_TURNS, whose centre is visited")

    def _loiter_for_ever(self, item: Item) -> None:
        self._loiter(item)
        self.ending = "a loiter without end"

    def _take_off(self, item: Item) -> None:
        top = self._place(item)
        if self.stops:  # it climbs before it moves off
            self._go(np.array([*self._here()[:2], top[2]]), 0.0)
        if not self.stops or (top != self._here()).any():
            self._go(top, 0.0)
        self._face(self.stops[-1], item.parameters[3])

    def _land(self, item: Item) -> None:
        unset = (*item.parameters[:6], math.nan)  # it lands on the ground, whatever its altitude
        self._descend_at(self._place(item._replace(frame=_ABOVE_HOME[0], parameters=unset)))

    def _return_home(self, item: Item) -> None:
        self._descend_at(np.zeros(3))
        self.ending, self.guessed_home = "the return to launch", self.home is not self.mission.home

    def _descend_at(self, point: np.ndarray) -> None:
        if not self.stops or (point[:2] != self._here()[:2]).any():
            self._go(np.array([*point[:2], self._here()[2]]))
        self.stops[-1].radius = 0.0
        self._go(np.array([*point[:2], 0.0]), 0.0)
        self.landed = True

    def _delay(self, item: Item) -> None:
        if self.stops and item.parameters[0] >= 0:
            self.stops[-1].hold += item.parameters[0]
        else:  # before the start, or until a time of day
            self._skip(item)

    def _change_speed(self, item: Item) -> None:
        kind, speed = item.parameters[:2]
        if kind > 1:  # of climb or descent
            self._skip(item)
        elif speed > 0 or speed == -2:
            self.speed = speed if speed > 0 else self.usual_speed


_COMMANDS: dict[int, Callable[[_Pilot, Item], None]] = {  # by MAV_CMD
    16: _Pilot._waypoint,
    17: _Pilot._loiter_for_ever,
    18: _Pilot._loiter_for_turns,
    19: _Pilot._loiter_for_time,
    20: _Pilot._return_home,
    21: _Pilot._land,
    22: _Pilot._take_off,
    31: _Pilot._loiter,
    82: _Pilot._spline_waypoint,
    84: _Pilot._take_off,
    85: _Pilot._land,
    93: _Pilot._delay,
    178: _Pilot._change_speed,
}


def _is_place(latitude: float, longitude: float) -> bool:
    return math.isfinite(latitude + longitude) and (latitude, longitude) != (0, 0)


def _north_west(latitude: float, longitude: float, *home: float) -> tuple[float, float, float]:
    """Return a place on the plane that touches the ellipsoid at `home`, and its distance."""

    def centred(latitude: float, east_of_home: float) -> np.ndarray:
        phi, lam = math.radians(latitude), math.radians(east_of_home)
        normal = _EQUATOR / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
        ring, polar = math.cos(phi), (1 - _ECCENTRICITY_SQUARED) * math.sin(phi)
        return normal * np.array([ring * math.cos(lam), ring * math.sin(lam), polar])

    x, east, z = centred(latitude, longitude - home[1]) - centred(home[0], 0.0)
    phi = math.radians(home[0])
    return z * math.cos(phi) - x * math.sin(phi), 0.0 - east, math.hypot(x, east, z)
