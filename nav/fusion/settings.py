"""The Navigator's settings."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from sensors.settings import Section

Vector = tuple[float, float, float]


class ImuSettings(Section):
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


class GnssSettings(Section):
    base_position_ecef_m: Vector | None = None
    """The base's marker; the antenna height in its log is added. By default, the position in its log."""
    lever_arm_m: Vector | None = None
    """IMU to antenna in the vehicle's axes: forward, right, down."""
    lever_arm_sigma_m: NonNegativeFloat = 0.1
    """How well the lever arm is known. Zero holds it fixed."""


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
    rate_hz: PositiveFloat | Literal["imu"] = 20.0
    """Rows lie on this grid of GPS time, or at each IMU sample. Without an IMU there is one for each epoch."""
    lag_s: NonNegativeFloat | Literal["all"] = 0.0
    """How much later data each row may use."""


class NavigatorSettings(Section):
    imu: ImuSettings = ImuSettings()
    gnss: GnssSettings = GnssSettings()
    wheel: WheelSettings = WheelSettings()
    vehicle: VehicleSettings = VehicleSettings()
    points: dict[str, Vector] = {}  # noqa: RUF012
    """Named offsets from the IMU: forward, right, down."""
    output: OutputSettings = OutputSettings()
