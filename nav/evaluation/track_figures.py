"""The statistics of a table of errors."""

import numpy as np
import pandas as pd

from nav.evaluation.track_tables import STD_ATTITUDE

ERROR_POSITION = ["error_n_m", "error_e_m", "error_d_m"]
ERROR_VELOCITY = ["error_vel_n_mps", "error_vel_e_mps", "error_vel_d_mps"]
ERROR_ATTITUDE = ["error_roll_deg", "error_pitch_deg", "error_yaw_deg"]

LANE_M = 0.5
WRONG_FIX_M = 0.3
ELLIPSE_99 = 9.21  # chi-square quantiles for two degrees of freedom, and for one
INTERVAL_99 = 6.635


def summarise(errors: pd.DataFrame) -> dict[str, float | None]:
    """A miss (an epoch without an estimate) counts against the shares of all epochs, and is in no other figure."""
    flat = np.hypot(errors.error_n_m, errors.error_e_m)
    full, have = np.hypot(flat, errors.error_d_m), flat.notna()
    fixed, distance = have & (errors.status == "fixed"), errors.distance_m.sum()
    figures = {
        "epochs": len(errors),
        "distance_m": distance,
        "output_pct": _percent(have),
        "distance_within_50cm_pct": 100 * errors.distance_m[full <= LANE_M].sum() / distance if distance else np.nan,
        "epochs_within_50cm_pct": _percent(full <= LANE_M),
        "epochs_within_10cm_flat_pct": _percent(flat <= 0.1),
        "fixed_pct": _percent(fixed),
        "wrong_fixes": int((full[fixed] > WRONG_FIX_M).sum()),
        "wrong_of_fixed_pct": _percent(full[fixed] > WRONG_FIX_M),
        **_spread("flat", "m", flat),
        **_spread("vertical", "m", errors.error_d_m.abs()),
        **{f"mean_{axis}_m": errors[f"error_{axis}_m"].mean() for axis in "ned"},
        **_spread("velocity", "mps", np.sqrt((errors[ERROR_VELOCITY] ** 2).sum(axis=1, skipna=False))),
    }
    for name, column in zip(("roll", "pitch", "yaw"), ERROR_ATTITUDE, strict=True):
        figures |= _spread(name, "deg", errors[column].abs())
    figures |= _honesty(errors[have]) | _protection(errors[have], len(errors))
    return plain(figures)


def plain(figures: dict[str, float]) -> dict[str, float | None]:
    """As JSON holds them: Python's own numbers, and None for NaN."""
    return {name: x if isinstance(x, int) else float(x) if np.isfinite(x) else None for name, x in figures.items()}


def _percent(cases: pd.Series) -> float:
    return 100 * float(cases.mean())


def _spread(name: str, unit: str, size: pd.Series) -> dict[str, float]:
    size = size.dropna()
    values = {"median": size.median(), "rms": np.sqrt((size**2).mean()), "95": size.quantile(0.95), "max": size.max()}
    return {f"{name}_{statistic}_{unit}": value for statistic, value in values.items()}


def _honesty(rows: pd.DataFrame) -> dict[str, float]:
    """Where a trajectory states sigmas at all, a row without one counts as outside."""
    n, e, nn, ee, ne = rows.error_n_m, rows.error_e_m, rows.std_n_m**2, rows.std_e_m**2, rows.cov_ne_m2.fillna(0)
    area = nn * ee - ne**2
    inside = (area > 0) & (ee * n**2 - 2 * ne * n * e + nn * e**2 <= ELLIPSE_99 * area)
    sigma = np.sqrt(nn + ee).dropna().median()
    figures = {
        "inside_99pct_ellipse_pct": _percent(inside) if area.count() else np.nan,
        "sigma_median_m": sigma,
        "sigma_over_error_median": sigma / (np.hypot(n, e).median() or np.nan),
    }
    names, errors, sigmas = (
        ("vertical", "roll", "pitch", "yaw"),
        ["error_d_m", *ERROR_ATTITUDE],
        ["std_d_m", *STD_ATTITUDE],
    )
    for name, error, std in zip(names, errors, sigmas, strict=True):
        both = rows[[error, std]].dropna()
        figures[f"{name}_inside_99pct_pct"] = _percent(both[error] ** 2 <= INTERVAL_99 * both[std] ** 2)
    return figures


def _protection(rows: pd.DataFrame, epochs: int) -> dict[str, float]:
    flat, given = np.hypot(rows.error_n_m, rows.error_e_m), rows.hpl_m.count()
    figures = {
        "hpl_given_pct": 100 * given / epochs,
        "hpl_exceeded_pct": _percent(flat > rows.hpl_m),
        "hpl_under_50cm_pct": 100 * (rows.hpl_m <= LANE_M).sum() / epochs,
        "hpl_over_sigma_median": (rows.hpl_m.fillna(np.inf) / np.hypot(rows.std_n_m, rows.std_e_m)).dropna().median(),
    }
    vertical = _percent(rows.error_d_m.abs() > rows.vpl_m) if rows.vpl_m.count() else np.nan
    return (figures if given else dict.fromkeys(figures, np.nan)) | {"vpl_exceeded_pct": vertical}
