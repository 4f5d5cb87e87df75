"""What a calibration hands over, and the same as a drive.toml."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, TypedDict, TypeVar

from nav.fusion.settings import NavigatorSettings
from sensors.formats import toml
from sensors.records import Imu, Note, Wheel

AnySettings = TypeVar("AnySettings", bound=NavigatorSettings)

# The findings that are settings too.
_SETTINGS = ("imu.mount_deg", "imu.time_offset_s", "gnss.lever_arm_m", "wheel.scale", "wheel.delay_s", "vehicle.kind")
_SIGMAS = {
    "imu.mount_deg": "mount_sigma_deg",
    "imu.time_offset_s": "time_offset_sigma_s",
    "gnss.lever_arm_m": "lever_arm_sigma_m",
}


class Finding(TypedDict):
    """What the user states and what the data say of one quantity."""

    origin: Literal["stated", "found", "unobservable"]
    """Where the value in use comes from. For an unobservable one it is an assumption, or there is none."""
    value: Any
    found: Any
    """What the data say, whatever was stated; None if they say nothing."""
    sigma: Any
    """Of `found`. A vector has None for a component that is unobservable."""
    remark: str


@dataclass(frozen=True)
class Calibration(Generic[AnySettings]):
    """The findings, and the settings and records that a `Navigator` should be given."""

    settings: AnySettings
    """The given settings, with what they omitted filled in."""
    imu: Imu | None
    """In SI units, on a clock that does not drift. Time offset and mounting are still to be applied."""
    wheel: Wheel | None
    """On the same clock."""
    findings: dict[str, Finding]
    """By the setting's name, such as "imu.time_offset_s". Plain data, ready for JSON."""
    notes: tuple[Note, ...]
    """What was contradicted, assumed or repaired."""
    _withheld: frozenset[str] = frozenset()
    """Settings whose found value holds only for the repaired records, not for the logs as they are."""

    def toml(self, *, stated: dict[str, Any] | None = None) -> str:
        """A drive.toml with what the data say. `stated` is the content of the old one, whose other keys carry over."""
        tables = {name: dict(table) for name, table in (stated or {}).items() if isinstance(table, dict)}
        lines: dict[str, list[str]] = {name: [] for name in ("imu", "gnss", *tables)}
        for name in sorted(self.findings, key=lambda name: name not in _SETTINGS):
            (section, key), finding = name.split("."), self.findings[name]
            table, body = tables.get(section, {}), lines.setdefault(section, [])
            if name in _SETTINGS and finding["found"] is not None and name not in self._withheld:
                for replaced in (key, "axes") if key == "mount_deg" else (key,):
                    table.pop(replaced, None)
                body.append(f"{key} = {_value(finding['found'])}  # {_comment(finding)}")
                body += self._wider_sigma(section, _SIGMAS.get(name), table)
            elif finding["found"] is not None:
                body.append(f"# {key}: {_value(finding['found'])}; {_comment(finding)}")
            elif finding["origin"] != "stated":
                body.append(f"# {key}: {_comment(finding)}")
        for section, table in tables.items():
            lines[section][:0] = toml.lines(table)
        head = toml.lines({key: value for key, value in (stated or {}).items() if key not in tables})
        blocks = [
            "".join(f"{line}\n" for line in head),
            *(f"[{name}]\n" + "\n".join(body) + "\n" for name, body in lines.items() if body),
        ]
        return "\n".join(filter(None, blocks))

    def _wider_sigma(self, section: str, key: str | None, stated: dict[str, Any]) -> list[str]:
        """A poorly seen value must not become a well known one by being written down."""
        if key is None or key in stated:
            return []
        table = getattr(self.settings, section)
        sigma = getattr(table, key)
        return [f"{key} = {sigma:.2g}"] if sigma > 1.5 * type(table).model_fields[key].default else []


def _comment(finding: Finding) -> str:
    if finding["found"] is None:
        parts = ["not observable on this drive"]
    else:
        parts = ["found" if finding["sigma"] is None else f"sigma {_value(finding['sigma'])}"]
        parts += [f"stated {_value(finding['value'])}"] * (finding["origin"] == "stated")
    return "; ".join(filter(None, [*parts, finding["remark"]]))


def _value(value: Any) -> str:
    """Only comments hold components that are not known."""
    return toml.text(value).replace("null", "unobservable")
