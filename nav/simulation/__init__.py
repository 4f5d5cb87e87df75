"""Simulated drives with exact truth: a car, its IMU and wheel speed, the sky, the street, a rover and a base."""

from nav.simulation.folder import write_drive
from nav.simulation.scenario import SCENARIOS, load_scenario, random_scenario
from nav.simulation.settings import Scenario
from nav.simulation.simulation import Simulation
from nav.simulation.simulator import Simulator, simulate
from nav.simulation.street import Ray

__all__ = [
    "SCENARIOS",
    "Ray",
    "Scenario",
    "Simulation",
    "Simulator",
    "load_scenario",
    "random_scenario",
    "simulate",
    "write_drive",
]
