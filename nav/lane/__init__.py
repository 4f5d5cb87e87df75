"""Lane maps, and where a vehicle is in them."""

from nav.lane.lanes import Lane, LaneMap
from nav.lane.reading import read_map
from nav.lane.tracker import LanePosition, LaneTracker, annotate

__all__ = ["Lane", "LaneMap", "LanePosition", "LaneTracker", "annotate", "read_map"]
