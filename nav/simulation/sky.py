"""The satellites and the atmosphere, as an antenna sees them."""

from dataclasses import dataclass

import numpy as np

from nav.gnss import atmosphere
from nav.gnss.orbits import Orbits
from nav.simulation.almanac import almanac, spoiled
from nav.simulation.noise import Waves, generator
from nav.simulation.settings import Scenario
from sensors import geodesy
from sensors.arrays import Floats, Ints, kernel
from sensors.geodesy import EARTH_RATE_RADPS
from sensors.signals import LIGHT_MPS
from sensors.time import DAY, SECOND

_NIGHT_M, _DAYLIGHT_S, _PEAK_S, _SHELL_M = 1.5, 100_000.0, 50_400.0, 350e3


@dataclass(frozen=True)
class View:
    """Arrays with a row for each epoch and a column for each satellite above the horizon."""

    satellites: Ints
    azimuth: Floats
    elevation: Floats
    range_m: Floats  # with the satellite's clock and the troposphere
    rate_mps: Floats
    ionosphere_m: Floats  # on L1


class Sky:
    def __init__(self, scenario: Scenario) -> None:
        start_ns = scenario.start_ns
        self._settings, self._start_ns = scenario.sky, start_ns
        rng, route = generator(scenario.seed, "sky"), scenario.route
        self._origin = np.array([*np.radians(route.origin[:2]), route.origin[2]])
        self._origin_ecef = geodesy.to_ecef(self._origin)
        self._north_east = geodesy.ned_from_ecef(self._origin_ecef)[:2].T
        self._electrons = Waves(rng, (150e3, 400e3, 900e3, 2000e3), speed_mps=100)
        self._vapour, self._wetness = Waves(rng, (30e3, 90e3, 250e3), speed_mps=8), rng.uniform(0.7, 1.3)

        exact = almanac(self._settings.systems, start_ns, start_ns + round(scenario.duration_s * SECOND), rng)
        klobuchar = np.array([0.7 * self._settings.ionosphere_m / LIGHT_MPS, 0, 0, 0, _DAYLIGHT_S, 0, 0, 0])
        self.broadcast = spoiled(exact, self._settings.broadcast_error_m, klobuchar, rng)
        self.orbits = Orbits(exact)
        self.channels = dict(exact.glonass[["satellite", "channel"]].tolist())
        self.satellites = np.unique(np.r_[exact.kepler["satellite"], exact.glonass["satellite"]])

    def group_delay_s(self, satellites: Ints, bands: Ints) -> Floats:
        return self.orbits.group_delay_s(self.orbits.select(satellites, self._start_ns), bands)

    def view(self, time_s: Floats, position: Floats, velocity: Floats) -> View:
        """From an antenna's ECEF positions, over a minute or less."""
        first_ns = self._start_ns + int(time_s[0]) * SECOND
        ned_from_ecef = geodesy.ned_from_ecef(position)
        selection = self.orbits.select(self.satellites, first_ns)
        rough = self.orbits.states(selection, first_ns, np.zeros(len(selection)))
        risen = (rough[:, :3] - position[0]) @ ned_from_ecef[0, 2] < 0

        # Satellites are placed at a guess of the sending time, and moved on by their velocity to the true one.
        guess_s = np.linalg.norm(rough[risen, :3] - position[0], axis=1) / LIGHT_MPS
        before_s = (int(time_s[0]) - time_s)[:, None] + guess_s - rough[risen, 6]
        states = self.orbits.states(np.tile(selection[risen], len(time_s)), first_ns, before_s.ravel())
        states = states.reshape(*before_s.shape, 8)
        placed_s = guess_s + states[..., 6] - rough[risen, 6]
        travel_s = placed_s
        for _ in range(3):
            sender = _spun(states[..., :3] + states[..., 3:6] * (placed_s - travel_s)[..., None], travel_s)
            sight = sender - position[:, None]
            travel_s = np.sqrt(np.einsum("esk,esk->es", sight, sight)) / LIGHT_MPS
        sight /= travel_s[..., None] * LIGHT_MPS
        sender_velocity = _spun(states[..., 3:6], travel_s)
        outward = np.einsum("esk,esk->es", sight, sender_velocity + np.cross([0, 0, EARTH_RATE_RADPS], sender))
        rate = np.einsum("esk,esk->es", sight, sender_velocity - velocity[:, None]) / (1 + outward / LIGHT_MPS)

        sight_ned = sight @ ned_from_ecef.mT
        elevation = -np.arcsin(np.clip(sight_ned[..., 2], -1, 1))
        troposphere, ionosphere = self._delays(time_s, position, sight_ned, elevation)
        return View(
            self.satellites[risen],
            np.arctan2(sight_ned[..., 1], sight_ned[..., 0]),
            elevation,
            LIGHT_MPS * (travel_s - states[..., 6]) + troposphere,
            rate - LIGHT_MPS * states[..., 7],
            ionosphere,
        )

    def _delays(self, time_s: Floats, position: Floats, sight_ned: Floats, elevation: Floats) -> tuple[Floats, Floats]:
        settings, place = self._settings, (position - self._origin_ecef) @ self._north_east
        vapour = settings.troposphere_mm_per_km * 1e-6 * self._vapour.at(place, time_s)
        day = atmosphere.day_of_year(self._start_ns)
        troposphere, slant = _slants(day, geodesy.to_geodetic(position), elevation, self._wetness, vapour)

        local_s = self._start_ns % DAY / SECOND + time_s + self._origin[1] * 43_200 / np.pi
        daylight = np.maximum(np.cos(2 * np.pi * (local_s % 86_400 - _PEAK_S) / _DAYLIGHT_S), 0)
        reach_m = 2 * _SHELL_M / (np.sin(elevation) + 1 / slant)  # along the ray, to the shell
        waves = self._electrons.at(place[:, None] + sight_ned[..., :2] * reach_m[..., None], time_s[:, None])
        vertical = _NIGHT_M + settings.ionosphere_m * daylight[:, None] + settings.ionosphere_mm_per_km * 1e-6 * waves
        return troposphere, vertical * slant


def _spun(vectors: Floats, travel_s: Floats) -> Floats:
    """In the ECEF of the signal's arrival."""
    angle, (x, y, z) = EARTH_RATE_RADPS * travel_s, np.moveaxis(vectors, -1, 0)
    cos = 1 - angle**2 / 2
    return np.stack([cos * x + angle * y, cos * y - angle * x, z], axis=-1)


@kernel
def _slants(day: float, geodetic: Floats, elevation: Floats, wetness: float, vapour_m: Floats) -> tuple[Floats, Floats]:
    """The troposphere's delay and the ionosphere's obliquity."""
    troposphere, obliquity = np.empty_like(elevation), np.empty_like(elevation)
    for epoch in range(len(elevation)):
        lat, height = geodetic[epoch, 0], geodetic[epoch, 2]
        dry_m, wet_m = atmosphere.zenith_delays_m(lat, height)
        for k in range(elevation.shape[1]):
            dry, wet = atmosphere.niell(day, lat, height, elevation[epoch, k])
            troposphere[epoch, k] = dry * dry_m + wet * (wet_m * wetness + vapour_m[epoch])
            obliquity[epoch, k] = atmosphere.obliquity(elevation[epoch, k])
    return troposphere, obliquity
