"""The profiles of a scan over a list of them, and their place in its file."""

import json
import os
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pbhjax._printing import plain
from pbhjax.io import hdf5, inputs
from pbhjax.numerics.rows import printable
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles.base import Profile

_GROUP = "members"
StoredMember = tuple[dict[str, Any], inputs.Arrays]  # one member's description, and its columns


def _file_names(profiles: list[Profile]) -> np.ndarray | None:
    """From the folder that they have in common; empty for a profile that was not read."""
    paths = [
        os.path.abspath(p.table_rows.source.name) if p.table_rows and p.source else ""
        for p in profiles
    ]
    if not any(paths):
        return None
    folder = os.path.commonpath([os.path.dirname(path) for path in paths if path])
    return np.array([path and printable(os.path.relpath(path, folder)) for path in paths], object)


class Ensemble(Sequence[Profile]):
    """A list of profiles. Those of a file are built when asked for, since a table takes a fit."""

    def __init__(
        self, count: int, member: Callable[[int], Profile], stored: Callable[[int], StoredMember],
        files: np.ndarray | None,
    ):  # fmt: skip
        self._count, self._member, self._stored, self.files = count, member, stored, files

    @staticmethod
    def of(profiles: list[Profile], fluid: Fluid) -> "Ensemble":
        stored = partial(_described, profiles, fluid)
        return Ensemble(len(profiles), profiles.__getitem__, stored, _file_names(profiles))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return self._member(chosen) if isinstance(chosen, int) else [*map(self._member, chosen)]

    def __repr__(self) -> str:
        return f"Ensemble of {self._count} profiles"

    @cached_property
    def stored(self) -> list[StoredMember]:
        return [self._stored(index) for index in range(self._count)]

    def write(self, file: Any) -> None:
        """Each column of all members is one dataset, beside the number of rows that each has."""
        group = file.require_group(_GROUP)
        texts = np.array([json.dumps(description) for description, _ in self.stored], object)
        hdf5.put(group, "description", texts, ("member",))
        for name in sorted({name for _, arrays in self.stored for name in arrays}):
            columns = [arrays.get(name, np.zeros(0)) for _, arrays in self.stored]
            hdf5.put(group, f"{name}_rows", [len(column) for column in columns], ("member",))
            group.create_dataset(name, data=np.concatenate(columns)).attrs["units"] = "as given"
        if self.files is not None:
            hdf5.put(file, "file", self.files, ("point",))

    @staticmethod
    def read(file: Any) -> "Ensemble":
        group = file[_GROUP]
        columns = {
            name: np.split(hdf5.get(group[name]), np.cumsum(hdf5.get(group[f"{name}_rows"]))[:-1])
            for name in group
            if f"{name}_rows" in group
        }
        stored = [
            (json.loads(text), {k: each[index] for k, each in columns.items() if len(each[index])})
            for index, text in enumerate(hdf5.get(group["description"]))
        ]
        files = hdf5.get(file["file"]) if "file" in file else None
        return Ensemble(len(stored), partial(_restored, stored), stored.__getitem__, files)


def _described(profiles: list[Profile], fluid: Fluid, index: int) -> StoredMember:
    description, arrays = inputs.describe_profile(profiles[index], fluid)
    return {"profile": plain(description), "sources": {"profile": profiles[index].source}}, arrays


def _restored(stored: list[StoredMember], index: int) -> Profile:
    return inputs.restore_model("profile", *stored[index])
