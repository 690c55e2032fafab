"""Files that were dropped together: which are new, and which belong to one device."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

from studio.devices.table import devices
from studio.workspace.store import Item, Workspace


@dataclass
class Dropped:
    """`items` includes those that were `known` already. `twins` pairs a new name with one of the same content."""

    items: list[Item] = field(default_factory=list)
    known: list[str] = field(default_factory=list)
    twins: list[tuple[str, str]] = field(default_factory=list)
    refused: dict[str, Exception] = field(default_factory=dict)


def add_files(
    workspace: Workspace, files: Iterable[tuple[str, bytes]], reading: Mapping[str, Any]
) -> Dropped:
    """A bad file costs only itself. A copy under another name is kept, since a name may hold a condition."""
    dropped = Dropped()
    for name, content in sorted(files):
        if PurePosixPath(name).name.startswith("."):  # What a file manager leaves in a folder.
            continue
        alike = workspace.measurements_of(content)
        same = [item for item in alike if workspace.original(item)[0] == name]
        if same and not reading:
            dropped.known.append(name)
            dropped.items += [same[0]] if same[0] not in dropped.items else []
            continue
        try:
            dropped.items.append(workspace.add_measurement(content, name=name, **reading))
        except Exception as error:
            dropped.refused[name] = error
            continue
        if alike:
            dropped.twins.append((name, alike[0].name))
    return dropped


def by_device(workspace: Workspace, items: Sequence[Item]) -> dict[tuple[str, int], list[int]]:
    """Ids by the kind of device and a transistor's polarity: the most numerous first, and the unknown last."""
    groups: dict[tuple[str, int], list[int]] = {}
    for item in items:
        data = workspace.measurement(item)
        is_transistor = data.kind in devices() and len(devices()[data.kind].terminals) > 2
        groups.setdefault((data.kind, data.polarity if is_transistor else 1), []).append(item.id)
    return dict(sorted(groups.items(), key=lambda group: (group[0][0] == "unknown", -len(group[1]))))
