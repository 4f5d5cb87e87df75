"""How the IMU sits in the vehicle."""

import numpy as np

from sensors.arrays import Floats
from sensors.geodesy import from_euler

_DIRECTIONS = {
    "forward": (1, 0, 0),
    "back": (-1, 0, 0),
    "backward": (-1, 0, 0),
    "right": (0, 1, 0),
    "left": (0, -1, 0),
    "down": (0, 0, 1),
    "up": (0, 0, -1),
}


def body_from_sensor(axes: str | None, mount_deg: tuple[float, float, float] | None) -> Floats:
    """The rotation that either form states; with neither, none. Raises ValueError for axes that make no sense."""
    if axes is not None and mount_deg is not None:
        raise ValueError("give either axes or mount_deg, not both")
    if axes is None:
        return from_euler(np.radians(mount_deg or (0.0, 0.0, 0.0)))
    words = [word.strip().lower() for word in axes.split(",")]
    if len(words) != 3 or not set(words) <= _DIRECTIONS.keys():
        raise ValueError(f"{axes!r} is not three of forward, back, right, left, down and up, with commas between")
    rotation = np.array([_DIRECTIONS[word] for word in words], dtype=np.float64).T.copy()
    if round(np.linalg.det(rotation)) == 0:
        raise ValueError(f"{axes!r} has two axes along one line")
    return rotation
