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
from ....reports.region_names import network_title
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

    def names(self, k: int) -> list[str]:
        """Say what each state is: its network, or else the regions that stand farthest apart in it."""
        result = Result(self.group, self.entities)
        given = self.table(catalog.NETWORKS).query("k == @k")["name"] if self.has(catalog.NETWORKS) else [MIXED] * k
        patterns = np.nan_to_num(self.patterns(k)) if self.has(catalog.CENTROIDS) else np.zeros((k, 0))
        anatomy, found = result.places.anatomical_names, []
        for name, pattern in zip(map(str, given), patterns, strict=True):
            apart = [index for index in np.argsort(-pattern, kind="stable") if pattern[index] > 0]
            titles = (anatomy[i] or "region " * self.regions[i].isdecimal() + self.regions[i] for i in apart)
            if name not in (GLOBAL, MIXED):
                found.append(network_title(name, result.guessed))
            elif apart:
                first = list(dict.fromkeys(titles))
                found.append(", ".join(first[:2]) + " and others" * (len(first) > 2))
            else:
                found.append("all regions in phase" if len(pattern) else "")
        return found

    def titles(self, k: int) -> list[str]:
        return [f"state {state}" + f" ({name})" * bool(name) for state, name in enumerate(self.names(k), 1)]
