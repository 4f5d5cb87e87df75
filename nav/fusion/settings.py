"""The Navigator's settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from nav.ambiguity.settings import AmbiguitySettings
from nav.ins.mounting import body_from_sensor
from sensors.settings import Section
from sensors.time import SECOND

Vector = tuple[float, float, float]


class ImuSettings(Section):
    enabled: bool = True
    """False positions with GNSS alone, as for a drive that has no IMU."""
    axes: str | None = None
    """Where the sensor's x, y and z point in the vehicle, such as "right,forward,up"."""
    mount_deg: Vector | None = None
    """Instead of `axes`: the sensor's roll, pitch and yaw against the vehicle's forward, right, down."""
    mount_sigma_deg: NonNegativeFloat = 5.0
    """How well the mounting is known. Zero holds it fixed."""
    time_offset_s: float | None = None
    """Added to the IMU's time tags to give GPS time."""
    time_offset_sigma_s: NonNegativeFloat = 0.02
    """How well the time offset is known. Zero holds it fixed."""
    gyro_noise_radps_rthz: PositiveFloat | None = None
    """Angle random walk. By default it follows the vibration in the data."""
    accel_noise_mps2_rthz: PositiveFloat | None = None
    """Velocity random walk. By default it follows the vibration in the data."""

    @model_validator(mode="after")
    def _mounting_makes_sense(self) -> Self:
        body_from_sensor(self.axes, self.mount_deg)
        return self


class GnssSettings(Section):
    base_position_ecef_m: Vector | None = None
    """The base's marker; the antenna height in its log is added. By default, the position in its log."""
    lever_arm_m: Vector | None = None
    """IMU to antenna in the vehicle's axes: forward, right, down."""
    lever_arm_sigma_m: NonNegativeFloat = 0.1
    """How well the lever arm is known. Zero holds it fixed."""
    motion: Literal["kinematic", "static"] = "kinematic"
    """How the antenna moves when there is no IMU."""
    systems: str = Field(default="GRECJ", pattern="^[GRECJ]+$")
    """The constellations to use: GPS, GLONASS (R), Galileo (E), BeiDou (C), QZSS (J)."""
    elevation_mask_deg: float = Field(default=10.0, ge=0, lt=90)
    """Lower satellites are left out."""
    max_base_age_s: PositiveFloat = 60.0
    """An older base epoch is not used, and positions then come from the rover's code alone."""
    outages_s: tuple[tuple[float, float], ...] = ()
    """GNSS is withheld from each start to its end, in the seconds of `tow_s`."""


class WheelSettings(Section):
    scale: PositiveFloat | None = None
    """True speed over logged speed."""
    scale_sigma: NonNegativeFloat = 0.02
    """How well the scale is known. Zero holds it fixed."""
    delay_s: float | None = None
    """How late the wheel speed is, against the IMU. Its time tags get the IMU's time offset first."""


class VehicleSettings(Section):
    kind: Literal["car", "free"] = "car"
    """A car neither slides sideways nor lifts off. "free" assumes nothing, for walkers and drones."""


class OutputSettings(Section):
    point: str = "antenna"
    """The point whose position and velocity are given: antenna, imu, rear_axle or a name under `points`."""
    rate_hz: Annotated[float, Field(gt=0, le=1000)] | Literal["imu"] = 20.0
    """Rows lie on this grid of GPS time, or at each IMU sample. Without an IMU there is one for each epoch."""
    lag_s: NonNegativeFloat | Literal["all"] = 0.0
    """How much later data each row may use."""
    diagnostics: bool = False
    """Keep tables of every signal and every ambiguity attempt, and write all tables beside the trajectory."""
    save_problems: bool = False
    """Also store each attempt's ambiguity problem, for replay on bare arrays."""


class IntegritySettings(Section):
    risk: float = Field(default=1e-5, gt=0, le=0.01)
    """The probability, for each epoch, that an error exceeds its protection level."""
    alert_limit_m: PositiveFloat = 0.5
    """A state is usable while its horizontal protection level is within this and its sensors are alive."""


class WindowSettings(Section):
    length_s: PositiveFloat = 2.0
    """The epochs of this span are solved together, and their robust weights revisited."""
    least_epochs: PositiveInt = 2
    """The window never holds fewer epochs, however far apart they are."""
    latency_s: NonNegativeFloat = 1.0
    """Measurements that arrive this late are still applied at their own time."""


class NavigatorSettings(Section):
    estimator: Literal["window", "loose"] = "window"
    """How raw observations reach the filter: directly, or as positions. Input positions always take the second way."""
    aids: tuple[str, ...] = ()
    """Further aids, each as `file.py:Class`."""
    imu: ImuSettings = ImuSettings()
    gnss: GnssSettings = GnssSettings()
    wheel: WheelSettings = WheelSettings()
    vehicle: VehicleSettings = VehicleSettings()
    points: dict[str, Vector] = {}  # noqa: RUF012
    """Named offsets from the IMU: forward, right, down."""
    output: OutputSettings = OutputSettings()
    integrity: IntegritySettings = IntegritySettings()
    window: WindowSettings = WindowSettings()
    ambiguity: AmbiguitySettings = AmbiguitySettings()

    @model_validator(mode="after")
    def _point_exists(self) -> Self:
        known = ["antenna", "imu", "rear_axle", *self.points]
        if self.output.point not in known:
            raise ValueError(f"output.point is {self.output.point!r}, but the points are {', '.join(known)}")
        return self


def imu_offset_ns(settings: NavigatorSettings) -> int:
    """What to add to the IMU's and the wheel's time tags to give GPS time."""
    return round((settings.imu.time_offset_s or 0.0) * SECOND)
