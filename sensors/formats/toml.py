"""Writes TOML, which the standard library only reads."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any


def document(tree: Mapping[str, Any]) -> str:
    """Of values, and tables of values."""
    tables = {key: value for key, value in tree.items() if isinstance(value, dict)}
    parts = [lines({key: value for key, value in tree.items() if key not in tables})]
    parts += [[f"[{key}]", *lines(table)] for key, table in tables.items()]
    return "\n\n".join("\n".join(part) for part in parts if part) + "\n"


def lines(table: Mapping[str, Any]) -> list[str]:
    """TOML has no None, so such a key is left out."""
    stated = ((key if key.isascii() and key.isidentifier() else text(key), value) for key, value in table.items())
    return [f"{key} = {text(value)}" for key, value in stated if value is not None]


def text(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(lines(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(text, value)) + "]"
    return value.isoformat() if isinstance(value, datetime) else json.dumps(value, ensure_ascii=False, default=str)
