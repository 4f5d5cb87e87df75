"""`lanefix inspect`."""

from collections.abc import Iterator, Mapping
from json import dumps
from pathlib import Path
from typing import Any

from nav.app.commands.options import Changes, Configs
from sensors.errors import InputError


def inspect(
    path: Path,
    /,
    *,
    json: bool = False,
    topic: str | None = None,
    columns: str | None = None,
    week: int | None = None,
    configs: Configs = (),
    changes: Changes = (),
) -> None:
    """Say what a file or a drive holds.

    Parameters
    ----------
    path
        A log, a precise product, a lane map, a ROS 2 bag's folder, or a drive's folder.
    json
        Print the same facts as JSON.
    topic
        The topic to read from a bag.
    columns
        Names for a table's columns, with commas between them.
    week
        The GPS week in which a log without dates starts.
    configs
        A settings file, for a drive; repeatable.
    changes
        KEY=VALUE of the settings, for a drive; repeatable.
    """
    from nav.app import contents

    if path.is_dir():
        bags = [file for file in path.iterdir() if file.suffix in (".db3", ".mcap")]
        is_one_bag = len(bags) == 1 and all(file in bags or file.name == "metadata.yaml" for file in path.iterdir())
        path = bags[0] if is_one_bag and not configs and not changes else path
    if path.is_dir() or path.name.lower() == "drive.toml":
        if (topic, columns, week) != (None, None, None):
            raise InputError(path, "is a drive: --topic, --columns and --week are for one file")
        try:
            facts = contents.describe_drive(path, configs, changes)
        except InputError:  # what the files hold is the more wanted for it
            for line in contents.list_folder(path) if path.is_dir() and not json else ():
                print(line, flush=True)
            raise
    elif configs or changes:
        raise InputError(path, "is one file: --config and --set are for a drive")
    else:
        facts = contents.describe_file(path, topic, None if columns is None else columns.split(","), week)
    print(dumps(facts, indent=2) if json else "\n".join(_lines(path, facts)))


def _lines(path: Path, facts: dict[str, Any]) -> Iterator[str]:
    from sensors.records import Note

    yield f"{path}: {facts['kind']}, {facts['records']:,} records"
    for name, table in facts.items():
        if isinstance(table, Mapping):
            yield f"\n{name}"
            width = max(map(len, table), default=0)
            for key, value in table.items():
                yield f"  {key:{width}}  {_finding(value) if name == 'installation' else _text(value)}"
        elif name not in ("kind", "records", "notes"):
            yield f"{name}: {table}"
    if facts["notes"]:
        yield "\nnotes"
        yield from (f"  {Note(**note)}" for note in facts["notes"])


def _finding(finding: Mapping[str, Any]) -> str:
    unknown = "" if finding["origin"] == "stated" else "not observable on this drive"
    parts = [unknown if finding["found"] is None else f"found {_text(finding['found'])}"]
    if finding["found"] is not None and finding["sigma"] is not None:
        parts.append(f"sigma {_text(finding['sigma'])}")
    if finding["origin"] == "stated":
        parts.append(f"stated {_text(finding['value'])}")
    return "; ".join(filter(None, [*parts, finding["remark"]]))


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "unknown" if value is None else str(value)
