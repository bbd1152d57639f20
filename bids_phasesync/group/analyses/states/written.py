"""Reading written states back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.states.networks import GLOBAL, MIXED
from ....io import catalog
from ....io.names import Entities
from ....io.records import GroupRecord
from ....reports.region_names import marked
from ....reports.results import Result


def state_label(state: int, k: int, ks: Sequence[int]) -> str:
    return f"{catalog.STATE}{state}" + f"K{k}" * (len(ks) > 1)


@dataclass(frozen=True)
class WrittenStates:
    group: GroupRecord
    entities: Entities

    @property
    def atlas(self) -> str:
        return self.entities["atlas"]

    def _named(self, suffix: str) -> Entities:
        return {"atlas": self.atlas, "desc": catalog.STATES + suffix}

    def has(self, suffix: str) -> bool:
        return self.group.has(self.group.file("stats", ".tsv", **self._named(suffix)))

    def table(self, suffix: str = "") -> pd.DataFrame:
        return self.group.table("stats", **self._named(suffix))

    def address(self, suffix: str = "") -> str:
        return self.group.address(self.group.file("stats", ".tsv", **self._named(suffix)))

    def sidecar(self, suffix: str = "") -> dict:
        return self.group.sidecar("stats", **self._named(suffix))

    @cached_property
    def ks(self) -> list[int]:
        return np.atleast_1d(self.sidecar()["NumberOfStates"]).tolist()

    @property
    def features(self) -> str:
        return str(self.sidecar()["StateFeatures"])

    @cached_property
    def regions(self) -> list[str]:
        return list(self.group.sidecar("relmat", atlas=self.atlas, desc=state_label(1, self.ks[0], self.ks))["Regions"])

    def matrix(self, state: int, k: int) -> NDArray:
        return self.group.matrix(atlas=self.atlas, desc=state_label(state, k, self.ks))

    def patterns(self, k: int) -> NDArray:
        """Return (states, regions)."""
        return (
            self.table(catalog.CENTROIDS)[[state_label(state, k, self.ks) for state in range(1, k + 1)]]
            .to_numpy(float)
            .T
        )

    def centroids(self, k: int) -> NDArray:
        if self.features == "leida":
            return self.patterns(k)
        return np.array([self.matrix(state, k)[np.triu_indices(len(self.regions), 1)] for state in range(1, k + 1)])

    def titles(self, k: int) -> list[str]:
        if not self.has(catalog.NETWORKS):
            return [f"State {state}" for state in range(1, k + 1)]
        names = self.table(catalog.NETWORKS).query("k == @k")["name"]
        guessed = Result(self.group, self.entities).guessed
        return [
            f"State {i}: {marked(name, guessed and name not in (GLOBAL, MIXED))}"
            for i, name in enumerate(map(str, names), 1)
        ]
