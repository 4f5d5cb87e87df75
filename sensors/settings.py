"""The base of every package's settings."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """One table of the settings tree. The docstring under a field is its entry in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
