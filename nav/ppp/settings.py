"""The settings of station solutions."""

from typing import Annotated

from pydantic import Field, PositiveFloat, field_validator

from sensors.settings import Section


class PppSettings(Section):
    """How a station is solved."""

    systems: str = "GE"
    """The constellations, by letter: GPS, Galileo (E), BeiDou (C), QZSS (J)."""
    kinematic: bool = False
    """A position for each epoch, instead of one for each span."""
    fix: bool = True
    """Fix the ambiguities if the products allow it."""
    span_s: Annotated[float, Field(ge=1, le=1e8)] | None = None
    """Solve spans of this length, aligned to GPS time, each on its own. By default the whole file."""
    mask_deg: Annotated[float, Field(ge=0, lt=90)] = 7.0
    """The lowest elevation."""
    phase_sigma_m: PositiveFloat = 0.006
    """Of the ionosphere-free phase at the zenith. A static solution scales it to its residuals."""
    code_sigma_m: PositiveFloat = 0.6
    """Of the ionosphere-free code at the zenith."""
    zenith_step_s: Annotated[float, Field(ge=300)] = 1800.0
    """Between the nodes of a static solution's zenith delay."""
    zenith_walk_m_rthr: PositiveFloat = 0.006
    """How far the zenith delay wanders in an hour."""
    gradient_step_s: Annotated[float, Field(ge=300)] = 7200.0
    """Between the nodes of a static solution's north and east gradients."""
    gradient_walk_m_rthr: PositiveFloat = 0.0003
    """How far a gradient wanders in an hour."""
    ratio_threshold: Annotated[float, Field(gt=1)] = 3.0
    """Of the search among the narrow lanes that are too weak to round."""

    @field_validator("systems")
    @classmethod
    def _supported(cls, systems: str) -> str:
        if not systems or set(systems) - set("GECJ"):
            raise ValueError("should be made of G (GPS), E (Galileo), C (BeiDou) and J (QZSS)")
        return systems
