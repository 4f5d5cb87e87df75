"""What a column's name means: its quantity and its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from sensors.geodesy import STANDARD_GRAVITY_MPS2

_DEGREE = math.pi / 180


def _spellings(units: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in units.items() for word in words.split()}


# A unit is spelled as `_squeeze` leaves it, and maps to its size in SI.
SECONDS = _spellings(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisec milliseconds": 1e-3,
        "us usec micros microsec microseconds": 1e-6,
        "ns nsec nanos nanosec nanoseconds": 1e-9,
    }
)
_ACCELERATION = _spellings(
    {
        "mps2 ms2 mss mpss mpsps mpsec2": 1.0,
        "g gs": STANDARD_GRAVITY_MPS2,
        "mg": STANDARD_GRAVITY_MPS2 / 1000,
        "ftps2": 0.3048,
    }
)
_RATE = _spellings(
    {
        "radps rads rads1 radpsec radpersec radsec": 1.0,
        "mradps": 1e-3,
        "dps degps degs degs1 degpsec degpersec degsec degreesps": _DEGREE,
        "mdps mdegps": _DEGREE / 1000,
        "dph degph degphr": _DEGREE / 3600,
    }
)
_ANGLE = _spellings({"rad radians": 1.0, "deg degree degrees": _DEGREE, "dege7 e7": _DEGREE * 1e-7})
_LENGTH = _spellings({"m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft feet": 0.3048})
_SPEED = _spellings(
    {
        "mps ms ms1 mpsec": 1.0,
        "cmps": 0.01,
        "mmps": 0.001,
        "kmph kph kmh kmphr": 1 / 3.6,
        "mph": 0.44704,
        "kn knots": 1852 / 3600,
    }
)
_AREA = {"m2": 1.0}
_COUNT = {"weeks": 1.0}
_NO_UNIT = frozenset({"", "raw", "lsb", "counts", "au"})

_PREFIX = re.compile(r"(?:field|imu\d?|raw|corrected|calibrated|uncal|cal|sensor|gnss|gps|ins|position|pos)(.+)")
_SIGMA = "(?:std|sd|sigma|stdev|stddev|sig)"
_DIRECTIONS = {"n": "(?:n|north)", "e": "(?:e|east)", "d": "(?:d|down)", "u": "(?:u|up)"}


def _either_order(one: str, other: str) -> str:
    return f"(?:{one})(?:{other})|(?:{other})(?:{one})"


def _vocabulary() -> list[tuple[str, str, dict[str, float]]]:
    """Each quantity, the names that it goes by, and its units. The first match wins."""
    words: list[tuple[str, str, dict[str, float]]] = [
        ("week", "week|weekno|weeknumber|weeknum|wn|wk|gpsweek", _COUNT),
        ("itow", "itow", SECONDS),
        ("tow", "tow|sow|(?:time|seconds?|secs?)ofweek|weeksec(?:onds?|s)?", SECONDS),
        ("gps_time", "gpst|gpstime(?:stamp)?|gpsseconds|(?:time|timestamp|datetime)gpst?", SECONDS),
        ("unix", "(?:unix|posix|utc|epoch)(?:time(?:stamp)?)?|(?:time|timestamp|datetime)(?:unix|utc)", SECONDS),
        ("stamp", "headerstamp", SECONDS),
        ("stamp_seconds", "(?:header)?stampsecs?", {}),
        ("nanoseconds", "(?:header)?(?:stamp)?(?:nsecs?|nanosec)|utcnano", {}),
        ("time", "t|time|timestamp|stamp|datetime|seconds|secs?|(?:chip|ros|system|elapsed|sample)time", SECONDS),
        ("time", "elapsed|timesincestart|timefromstart", SECONDS),
        ("date", "(?:utc)?date", {}),
        *((part, f"(?:utc)?{part}", {}) for part in ("year", "month", "day", "hour", "minute", "second")),
        ("fine_ticks", "sampletimefine", {}),
        ("counter", "(?:packet|sample)?counter", {}),
        ("wheel_speed", "(?:wheel|vehicle|odo|odometer|odometry|can)(?:speed|velocity|vel)|wheel", _SPEED),
        ("speed", "speed|velocity", _SPEED),
        ("lat", "lat|latitude", _ANGLE),
        ("lon", "lon|long|lng|longitude", _ANGLE),
        *((f"lat_{part}", f"(?:lat|latitude){part}", {}) for part in ("minutes", "seconds")),
        *((f"lon_{part}", f"(?:lon|longitude){part}", {}) for part in ("minutes", "seconds")),
        ("height", _either_order("h|height|alt|altitude", "(?:ell|ellipsoid|ellipsoidal|wgs84)") + "|hae", _LENGTH),
        ("height_msl", _either_order("h|height|alt|altitude", "a?msl|ortho|orthometric"), _LENGTH),
        ("altitude", "h|hgt|height|alt|altitude|ele|elevation", _LENGTH),
        ("geoid", "geoid(?:al)?(?:sep|separation|height|undulation)?|undulation", _LENGTH),
        ("roll", "roll", _ANGLE),
        ("pitch", "pitch", _ANGLE),
        ("yaw", "yaw|heading|azimuth", _ANGLE),
        ("q", "q|rtklibq(?:uality)?", {}),
        ("gga_quality", "(?:gga|nmea)(?:fix)?quality|gpsqual", {}),
        ("carrier_solution", "carrsoln", {}),
        ("status", "status|quality|fixquality|fix|fixtype|fixstatus|solutionstatus|statusstatus", {}),
        ("satellites", "ns|nsats?|sats|numsats?|numsv|satellites|numsatellites|satellitesused", {}),
        ("age", "age|baseage|diffage", SECONDS),
        ("std_horizontal", f"hacc|eph|{_either_order('h|horizontal', _SIGMA + '|accuracy')}", _LENGTH),
        ("std_u", f"vacc|epv|{_either_order('vertical|height|alt', _SIGMA + '|accuracy')}", _LENGTH),
        ("std_n", _either_order("lat|latitude", _SIGMA), _LENGTH),
        ("std_e", _either_order("lon|longitude", _SIGMA), _LENGTH),
        ("cov_ne", "covne", _AREA),
        ("var_e", "covariance0", _AREA),  # sensor_msgs/NavSatFix, as rostopic prints it
        ("var_n", "covariance4", _AREA),
        ("var_u", "covariance8", _AREA),
    ]
    for axis in "xyz":
        words += [
            (
                f"acc_{axis}",
                _either_order("a|f|acc|accel|accl|(?:linear)?acceleration|accelerometer", axis),
                _ACCELERATION,
            ),
            (f"acc_{axis}", f"arss{axis}|specificforce{axis}", _ACCELERATION),
            (
                f"gyro_{axis}",
                _either_order("w|gyr|gyro|gyroscope|omega|ang(?:ular)?(?:rate|vel|velocity)", axis),
                _RATE,
            ),
            (f"gyro_{axis}", f"g{axis}|wrss{axis}|(?:rotation)?rate{axis}", _RATE),
            (f"dtheta_{axis}", f"(?:(?:d|delta)(?:theta|ang|angle)|angleinc(?:rement)?){axis}", _ANGLE),
            (f"dvel_{axis}", f"(?:(?:d|delta)(?:v|vel|velocity)|vel(?:ocity)?inc(?:rement)?){axis}", _SPEED),
            (f"ecef_{axis}", _either_order("ecef", axis), _LENGTH),
            (f"std_{axis}", _either_order(_SIGMA, axis), _LENGTH),
            (f"vel_{axis}", _either_order("ecef", f"v(?:el)?{axis}"), _SPEED),
            (f"vel_std_{axis}", f"{_SIGMA}v{axis}", _SPEED),
        ]
    for pair in ("ne", "eu", "un", "xy", "yz", "zx"):  # RTKLIB's signed square roots of covariances
        words += [
            (f"root_cov_{pair}", f"sd(?:{pair}|{pair[::-1]})", _LENGTH),
            (f"vel_root_cov_{pair}", f"sdv(?:{pair}|{pair[::-1]})", _SPEED),
        ]
    for letter, direction in _DIRECTIONS.items():
        velocity = _either_order("v|vel|velocity", direction)
        words += [
            (f"vel_{letter}", velocity, _SPEED),
            (f"baseline_{letter}", f"{letter}baseline", _LENGTH),
            (f"std_{letter}", _either_order(_SIGMA, direction), _LENGTH),
            (f"vel_std_{letter}", f"{_either_order(_SIGMA, velocity)}|vel{_SIGMA}{direction}", _SPEED),
        ]
    return words


@cache
def _patterns() -> tuple[re.Pattern[str], list[tuple[str, dict[str, float]]]]:
    words = _vocabulary()
    names = "|".join(f"({names})" for _, names, _ in words)
    return re.compile(names), [(quantity, units) for quantity, _, units in words]


@dataclass(frozen=True)
class Column:
    name: str  # as written
    quantity: str
    factor: float | None = None  # to SI; None where the name gives no unit
    strange_unit: str = ""  # a unit in brackets that this quantity cannot have


def _squeeze(text: str) -> str:
    """Lower-case letters and digits: "Acc X [m/s^2]" becomes "accxmps2"."""
    text = unicodedata.normalize("NFKC", text.replace("\N{MASCULINE ORDINAL INDICATOR}", "°")).lower()
    for sign, word in (("°", "deg"), ("μ", "u"), ("ω", "w"), ("δ", "d"), ("θ", "theta")):
        text = text.replace(sign, word)
    return re.sub(r"[^a-z0-9]", "", re.sub(r"/(?=(s|sec|h|hr)(\b|\d))", "p", text))


@lru_cache(maxsize=4096)
def column(name: str) -> Column | None:
    """The meaning of a name, or None for a column that is of no use here."""
    if len(name) > 80:
        return None
    if found := re.search(r"%\w+\((\w+)\)", name):  # Yost Labs: %float(RawGyroX)
        name = found[1]
    if name.startswith("/"):  # a ROS topic's path before the field
        name = re.sub(r"^.*/(?=(angular_velocity|linear_acceleration|header|latitude|longitude|altitude))", "", name)
    whole = _squeeze(name)
    brackets = re.fullmatch(r"(.+?)[(\[]([^()\[\]]*)[)\]]\W*", name)
    if name.strip().lower() == "ts":  # short for time stamp, whereas t_s is in seconds
        return Column(name, "time")
    if whole in ("millis", "micros"):  # Arduino's clocks
        return Column(name, "time", SECONDS[whole])
    for cut in range(len(whole), 0, -1):
        stem, unit = whole[:cut], whole[cut:]
        for quantity, units in _meanings(stem):
            if unit in units or unit in _NO_UNIT:
                return Column(name, quantity, units.get(unit))
    for quantity, units in _meanings(_squeeze(brackets[1])) if brackets else ():
        return Column(name, quantity, None, brackets[2] if brackets and units else "")
    return None


def _meanings(stem: str) -> list[tuple[str, dict[str, float]]]:
    """The stem's meaning, with as few prefixes such as "imu" taken off as will give it one."""
    pattern, meanings = _patterns()
    while stem:
        if found := pattern.fullmatch(stem):
            return [meanings[(found.lastindex or 1) - 1]]
        stem = prefix[1] if (prefix := _PREFIX.fullmatch(stem)) else ""
    return []
