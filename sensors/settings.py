"""The base of every package's settings."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from sensors.errors import InputError


class Section(BaseModel):
    """One table of the settings tree. The docstring under a field is its entry in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def changed(self, values: Mapping[str, object]) -> Self:
        """A copy with other values under some dotted keys, such as `{"output.lag_s": 10}`."""
        tree: dict[str, Any] = self.model_dump(exclude_unset=True)
        for key, value in values.items():
            *parents, name = key.split(".")
            table = tree
            for parent in parents:
                table = table.setdefault(parent, {})
            table[name] = value
        try:
            return self.model_validate(tree)
        except ValidationError as error:
            first = error.errors()[0]
            cause = "no such setting" if first["type"] == "extra_forbidden" else first["msg"]
            raise InputError("settings", cause, ".".join(map(str, first["loc"]))) from None


def plain_cause(message: str) -> str:
    """One of pydantic's messages, as it reads after the name of the setting."""
    return re.sub("^(Value error,|Input) ", "", message)
