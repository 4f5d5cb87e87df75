"""Attempts on disk, for replay on bare arrays.

The file is a NumPy .npz without pickles: `version`, and for each attempt in turn one record with named fields.
Symmetric matrices keep their lower triangle.
"""

import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nav.ambiguity._gaussian import Information, Moments
from nav.ambiguity.attempt import Attempt
from nav.ambiguity.problem import Prior, Problem, Signals
from nav.ambiguity.protocols import Candidates, Verdict
from sensors.arrays import Table
from sensors.errors import InputError

VERSION = 1
_LABELS = ("satellites", "bands", "references", "wavelengths_m")


class AttemptLog:
    """Collects attempts compactly. Add each at once, while its problem's `signals` still gives that epoch's."""

    def __init__(self) -> None:
        self._records: list[Table] = []

    def add(self, attempt: Attempt, time_ns: int) -> None:
        fields = {"time_ns": time_ns, **_fields(attempt)}
        arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
        layout = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        self._records.append(np.array(tuple(arrays.values()), layout))

    def rewind(self, time_ns: int) -> None:
        """Forgets the attempts after this time."""
        while self._records and self._records[-1]["time_ns"] > time_ns:
            self._records.pop()

    def save(self, path: str | PathLike[str]) -> None:
        from sensors.formats.files import replacing

        members: dict[str, Any] = {f"attempt_{index:06d}": record for index, record in enumerate(self._records)}
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez(file, version=VERSION, **members)


def load_attempts(path: str | PathLike[str]) -> list[Attempt]:
    """The attempts in the problems.npz of `lanefix run --save-problems`, in time order."""
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            if (version := int(archive["version"])) != VERSION:
                raise InputError(path, f"has version {version} of the format, and this lanefix reads {VERSION}")
            return [_attempt(archive[name]) for name in archive.files if name != "version"]
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error
    except (ValueError, KeyError, IndexError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(path, "is no file of saved ambiguity problems, or is damaged") from error


def _fields(attempt: Attempt) -> dict[str, Any]:
    problem, joint = attempt.problem, attempt.problem._joint
    triangle = joint.matrix[np.tri(len(joint.mean), dtype=bool)]
    fields = {
        "mean": joint.mean,
        "covariance" if isinstance(joint, Moments) else "information": triangle,
        **{name: getattr(problem, name) for name in (*_LABELS, "residual_sum", "redundancy")},
        "centre": problem._centre,
        "aided": attempt.aided,
        "accepted": attempt.accepted,
        "reason": attempt.reason,
        "reduction": attempt._reduction,
    }
    if problem.signals is not None:
        fields |= problem.signals._asdict()
    if attempt.prior is not None:
        fields |= {f"prior_{name}": getattr(attempt.prior, name) for name in ("value", "covariance", "rows")}
    if attempt.candidates is not None:
        fields |= attempt.candidates._asdict()
    if verdicts := attempt.verdicts.values():
        fields |= {
            "tests": list(attempt.verdicts),
            "statistics": [verdict.statistic for verdict in verdicts],
            "thresholds": [verdict.threshold for verdict in verdicts],
            "passed": [-1 if verdict.passed is None else int(verdict.passed) for verdict in verdicts],
            **{f"subset_{index}": verdict.subset for index, verdict in enumerate(verdicts)},
        }
    return fields


def _attempt(record: Table) -> Attempt:
    fields: dict[str, Any] = {name: record[name].copy() for name in record.dtype.names or ()}
    form, name = (Moments, "covariance") if "covariance" in fields else (Information, "information")
    triangle = np.tri(len(fields["mean"]), dtype=bool)
    matrix = np.empty(triangle.shape)
    matrix[triangle] = matrix.T[triangle] = fields[name]
    problem = Problem(
        form(fields["mean"], matrix),
        fields["satellites"],
        fields["bands"],
        fields["references"],
        fields["wavelengths_m"],
        float(fields["residual_sum"]),
        float(fields["redundancy"]),
        Signals._make(map(fields.get, Signals._fields)) if "phase_m" in fields else None,
        fields.get("centre"),
    )
    prior = None
    if "prior_value" in fields:
        prior = Prior(fields["prior_value"], fields["prior_covariance"], rows=fields["prior_rows"])
    verdicts = {
        str(test): Verdict(
            float(fields["statistics"][index]),
            float(fields["thresholds"][index]),
            None if fields["passed"][index] < 0 else bool(fields["passed"][index]),
            fields.get(f"subset_{index}"),
        )
        for index, test in enumerate(fields.get("tests", ()))
    }
    return Attempt(
        problem,
        prior,
        problem.with_prior(prior) if prior is not None and fields["aided"] else problem,
        fields["accepted"],
        Candidates(fields["integers"], fields["costs"]) if "integers" in fields else None,
        verdicts,
        fields["reason"].item(),
        int(fields["time_ns"]),
        fields["reduction"].item(),
    )
