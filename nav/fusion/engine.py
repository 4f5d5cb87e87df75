"""The estimator's clockwork, for measurements in time order: predict, let the aids and GNSS update, give rows."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nav.ambiguity import Resolver
from nav.estimation import Belief, Filter
from nav.fusion.aids import Aid
from nav.fusion.aids.position import Fix, PositionAid
from nav.fusion.history import History
from nav.fusion.inertial import Inertial
from nav.fusion.journal import Journal
from nav.fusion.learnt import learnt
from nav.fusion.local_frame import LocalFrame
from nav.fusion.motion import Kinematic
from nav.fusion.ranging.fixing import LEAST_SATELLITES
from nav.fusion.ranging.ranging import Outcome, Ranging
from nav.fusion.receiver import Loose, Sky, Tight
from nav.fusion.settings import NavigatorSettings
from nav.fusion.track import Block, Quality
from sensors.arrays import Floats, Ints, Table
from sensors.records import Status
from sensors.time import SECOND

_STEP_NS = 260_000_000  # the longest time between two steps: 4 Hz GNSS needs none of its own
_ASLEEP_NS = 60 * SECOND
_ALIVE_NS = SECOND // 4
_NO_TIMES = np.zeros(0, np.int64)


class Engine:
    def __init__(
        self, settings: NavigatorSettings, sky: Sky, resolver: Resolver, aids: Sequence[Aid], journal: Journal
    ) -> None:
        self.filter = Filter(remember=True)
        self.inertial = Inertial(self.filter, settings) if settings.imu.enabled else None
        self.motion = self.inertial or Kinematic(self.filter, settings.gnss.motion == "static")
        self.history = History(self.filter, settings, LEAST_SATELLITES)
        self.position_aid = PositionAid(self.motion, journal)
        ranging = partial(Ranging, resolver=resolver, journal=journal, risk=settings.integrity.risk)
        self.receiver: Tight | Loose = (
            Loose(self.motion, self.position_aid, sky, ranging)
            if settings.estimator == "loose" and self.inertial
            else Tight(self.motion, sky, ranging)
        )
        self.frame: LocalFrame | None = None
        """Told of each correction, if there is one."""
        self.quality = Quality()
        self.clock_ns = -(2**62)
        """The time of the newest measurement taken."""
        self._sky, self._aids, self._journal = sky, aids, journal
        rate = settings.output.rate_hz
        self._period_ns = None if rate == "imu" else SECOND / rate
        self._window_ns = round(settings.window.length_s * SECOND)
        self._next_row_ns = self._revised_ns = self._logged_ns = 0
        self._epochs_ns: deque[int] = deque(maxlen=8)
        self._overlay: tuple[Floats, Floats, Floats] | None = None

    def parts(self) -> list[object]:
        """The objects whose attributes are the engine's whole state."""
        ranging, own = self.receiver.ranging, self.receiver.motion
        parts = [self, self.filter, self.motion, self.history, self.history.smoother, self.position_aid, self._journal]
        parts += [
            self._sky.base,
            ranging,
            ranging.weighting,
            ranging.delays,
            ranging.arcs,
            ranging.watchdog,
            ranging.protection,
            ranging.fixer,
        ]
        if own is not self.motion:
            parts += [own, own.filter]
        return [*parts, self.inertial.strapdown, self.inertial.aligner] if self.inertial else parts

    def feed(self, time_ns: Ints, samples: Floats, averaged: bool) -> None:
        """IMU samples, in the IMU's frame."""
        inertial, first = self.inertial, 0
        assert inertial is not None
        while first < len(time_ns):
            last = len(time_ns)
            if inertial.started:
                first_ns = int(time_ns[first])
                self._step_until(first_ns)
                if first_ns - inertial.strapdown.sample_ns > _ALIVE_NS:  # these rows must not know that it is back
                    self._predict_rows(first_ns)
                last = int(time_ns.searchsorted(inertial.time_ns + _STEP_NS, side="right"))
            times = time_ns[first:last]
            rows = _NO_TIMES if not inertial.started else self._grid(int(times[-1])) if self._period_ns else times
            self._emit(rows, *inertial.feed(times, samples[first:last], averaged, rows))
            first, self.clock_ns = last, max(self.clock_ns, int(times[-1]))

    def take_fix(self, time_ns: int, fix: Fix) -> None:
        def update() -> tuple[Outcome, float]:
            status = fix.status if self.position_aid.update(fix) else Status.INERTIAL
            return Outcome(status, fix.satellites, None, None, self.position_aid.fault_m), fix.base_age_s

        self._epoch(time_ns, lambda: fix.position, update)

    def take_observations(self, time_ns: int, rows: Table) -> None:
        first = partial(self._sky.single_point, time_ns, rows)
        self._epoch(time_ns, first, partial(self.receiver.update, time_ns, rows))

    def now(self) -> Block | None:
        """The row at the newest measurement's time."""
        if not self.motion.started:
            return None
        time_ns = np.array([max(self.clock_ns, self.motion.time_ns)])
        return self._block(time_ns, *self.motion.predict(time_ns))

    def finish(self) -> None:
        if self.motion.started and self.inertial and self.clock_ns >= self.motion.time_ns:
            self._predict_rows(self.clock_ns + 1)
            self._step(self.clock_ns)
        self.history.finish()

    def _epoch(
        self, time_ns: int, first_position: Callable[[], Floats | None], update: Callable[[], tuple[Outcome, float]]
    ) -> None:
        motion = self.motion
        self._step_until(time_ns)
        self.clock_ns = max(self.clock_ns, time_ns)
        self._epochs_ns.append(time_ns)
        if not motion.started:
            if (position := first_position()) is None:
                self._journal.counts["epochs before the first position"] += 1
                return
            motion.start(time_ns, position)
            self._next_row_ns = self._revised_ns = time_ns
        self._step(time_ns, update)
        inertial = self.inertial
        if inertial is None:
            times = np.array([time_ns])
            self._emit(times, *motion.predict(times))
        elif not inertial.aligned and inertial.stretch is not None and self.quality.time_ns == time_ns:
            self._change_motion(inertial.align, "alignment", "the attitude is known")

    def _step_until(self, time_ns: int) -> None:
        """Steps of the filter's own, where GNSS is slow or absent."""
        while self.inertial and self.motion.started and time_ns - self.motion.time_ns > _STEP_NS:
            if self.motion.time_ns - self.clock_ns > _ASLEEP_NS and not self.inertial.aligned:
                self._wake(time_ns)
            else:
                self._step(self.motion.time_ns + _STEP_NS)

    def _wake(self, time_ns: int) -> None:
        """Nothing has come for so long that the vehicle may be anywhere. No rows are made up for that time."""
        motion = self.motion
        motion.start(time_ns, motion.antenna().position)
        self.history.close(time_ns, motion.output, self.filter.belief.mean, None)
        self._next_row_ns = time_ns
        self._journal.event(time_ns, "reset", f"no measurement came for {(time_ns - self.clock_ns) / SECOND:.0f} s")

    def _step(self, time_ns: int, update: Callable[[], tuple[Outcome, float]] | None = None) -> None:
        motion, inertial, estimate, outcome = self.motion, self.inertial, self.filter, None
        if inertial:
            self._predict_rows(time_ns)
        self.history.release(time_ns)
        motion.advance(time_ns)
        predicted = estimate.belief.mean
        before = self._pose() if self.frame else None
        if inertial:
            for aid in self._aids if inertial.aligned else self._aids[:1]:
                if (rows := aid.measure(inertial)) is not None:
                    estimate.update(rows)
        if update is not None:
            outcome, age_s = update()
            self._note(outcome, age_s)
        self.history.close(time_ns, motion.output, predicted, outcome and outcome.phases)
        if (
            outcome
            and outcome.phases
            and outcome.status == Status.FLOAT
            and time_ns - self._revised_ns >= self._window_ns
        ):
            self._revised_ns = time_ns
            self._journal.counts["weights revised"] += self.history.revise()
        elif self.quality.status == Status.FIXED:  # the position is settled, and no weight before it can matter
            self.history.seal()
        if self.frame and before is not None:
            self.frame.absorb(time_ns, before, self._pose())
        motion.resume()
        if inertial and inertial.aligned and inertial.stretch is None:
            self._change_motion(inertial.forget_attitude, "imu", "the IMU fell silent: GNSS alone until it is back")
        elif inertial and inertial.lost:
            self._change_motion(inertial.forget_attitude, "reset", "the attitude was far off: aligning anew")
        if self._journal.tables and inertial and inertial.aligned and time_ns - self._logged_ns >= SECOND:
            self._logged_ns = time_ns
            self._journal.calibration.append((time_ns, *learnt(estimate)))

    def _change_motion(self, change: Callable[[], bool], kind: str, text: str) -> None:
        """A step of no length, at which the meaning of the first states changes."""
        motion, before = self.motion, self._pose()
        if change():
            self.history.close(motion.time_ns, motion.output, self.filter.belief.mean, None)
            self.history.seal()
            if self.frame:
                self.frame.absorb(motion.time_ns, before, self._pose())
            motion.resume()
            self._journal.event(motion.time_ns, kind, text)

    def _note(self, outcome: Outcome, age_s: float) -> None:
        now, epochs = self.motion.time_ns, self._epochs_ns
        self._journal.counts[f"{outcome.status.name.lower()} epochs"] += 1
        if self._journal.tables:
            self._journal.epochs.append(
                (now, outcome.status, outcome.satellites, age_s, self.motion.standing, *outcome.facts)
            )
        self._overlay = None if outcome.fixed is None else self._difference(outcome.fixed)
        if outcome.status == Status.INERTIAL:
            self.quality = self.quality._replace(fault_m=max(self.quality.fault_m, outcome.fault_m))
        else:
            gaps = sorted(epochs[i] - epochs[i - 1] for i in range(1, len(epochs)))
            interval_ns = gaps[(len(gaps) - 1) // 2] if gaps else SECOND // 10
            self.quality = Quality(
                outcome.status,
                now,
                now + interval_ns * 3 // 2,
                outcome.satellites,
                age_s,
                outcome.fault_m,
                outcome.shift_m,
            )

    def _difference(self, fixed: Belief) -> tuple[Floats, Floats, Floats]:
        """What integers that are not held add to position and velocity, and their covariance without and with them."""
        jacobian, belief = self.motion.output().jacobian[:6], self.filter.belief
        size = jacobian.shape[1]
        shift = jacobian @ (fixed.mean[:size] - belief.mean[:size])
        without, given = (jacobian @ cov[:size, :size] @ jacobian.T for cov in (belief.cov, fixed.cov))
        return shift.reshape(2, 3), without, given

    def _pose(self) -> Floats:
        pose = self.motion.output().pose
        if self._overlay is not None:
            pose = pose.copy()
            pose[:2] += self._overlay[0]
        return pose

    def _grid(self, before_ns: int) -> Ints:
        """The times of the rows that are due before this one."""
        period_ns, second = self._period_ns, self._next_row_ns // SECOND * SECOND
        assert period_ns is not None
        if period_ns == round(period_ns):
            step = round(period_ns)
            due_ns = -(-self._next_row_ns // step) * step
            times = np.arange(due_ns, before_ns, step) if due_ns < before_ns else _NO_TIMES
        else:
            origin = second // (3600 * SECOND) * 3600 * SECOND
            first, last = (math.ceil((t - origin) / period_ns - 1e-6) for t in (self._next_row_ns, before_ns))
            times = origin + np.rint(np.arange(first, last) * period_ns).astype(np.int64)
        self._next_row_ns = max(before_ns, self._next_row_ns)
        return times

    def _predict_rows(self, before_ns: int) -> None:
        if self._period_ns and len(times := self._grid(before_ns)):
            self._emit(times, *self.motion.predict(times))

    def _emit(self, time_ns: Ints, poses: Floats, covs: Floats) -> None:
        if len(time_ns):
            self.history.add(self._block(time_ns, poses, covs))

    def _block(self, time_ns: Ints, poses: Floats, covs: Floats) -> Block:
        inertial, overlay = self.inertial, self._overlay
        alive = inertial is None or int(time_ns[0]) - inertial.strapdown.sample_ns <= _ALIVE_NS
        if overlay is None:
            return Block(time_ns, poses, covs, self.quality, alive, None)
        poses[:, :2] += overlay[0]
        sizes, axes = np.linalg.eigh(covs[:, :6, :6] - overlay[1])  # what has grown since counts; what has shrunk, not
        covs[:, :6, :6] = overlay[2] + (axes * np.maximum(sizes, 0)[:, None]) @ axes.transpose(0, 2, 1)
        covs[:, :6, 6:] = covs[:, 6:, :6] = 0.0
        return Block(time_ns, poses, covs, self.quality, alive, overlay[0])
