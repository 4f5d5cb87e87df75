"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

OUT = Parameter(name=["--out", "-o"])
Out = Annotated[Path, OUT]
Changes = Annotated[tuple[str, ...], Parameter(name="--set", show_default=False)]
Configs = Annotated[tuple[Path, ...], Parameter(name="--config", show_default=False)]
Stream = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
LaneMap = Annotated[Path | None, Parameter(name="--map")]
