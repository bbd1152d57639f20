"""What a test did, in words. Each test returns this, and sidecars and the methods text are written from it alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

FALSE_DISCOVERY = "the false discovery rate (Benjamini and Hochberg, 1995)"
STEP_DOWN = f"{FALSE_DISCOVERY} and the step-down maximum statistic (Nichols and Holmes, 2002)"
ENHANCED = "the maximum over the map after threshold-free cluster enhancement (Smith and Nichols, 2009)"

_KEYS = {
    "tested": "Tested",
    "statistic": "Statistic",
    "scheme": "Scheme",
    "n_draws": "NumberOfDraws",
    "correction": "Correction",
    "two_sided": "TwoSided",
    "details": "Details",
    "approximation": "Approximation",
}


@dataclass(frozen=True)
class Description:
    """One test. The first five are phrases that fit into a sentence; the last two are whole sentences.

    Attributes
    ----------
    tested : what was tested, such as "the time mean"
    statistic : what was compared with the null
    scheme : the null: what each of `n_draws` is, in the plural, or else a distribution. Empty if no test ran.
    correction : how many tests were allowed for. Empty if they were not.
    details : what else a reader must know, such as why no test ran
    approximation : where the computation departs from the plain test
    """

    tested: str
    statistic: str = ""
    scheme: str = ""
    n_draws: int = 0
    correction: str = ""
    two_sided: bool = False
    details: str = ""
    approximation: str = ""

    @property
    def null(self) -> str:
        """The scheme as a sidecar's `Null` gives it."""
        return capitalised(self.scheme) or "None"

    def sentences(self, where: str = "") -> str:
        """Return the test for a methods text. `where` names the measures that it was applied to."""
        subject = f"For {where}, {self.tested}" if where else capitalised(self.tested)
        if self.scheme:
            sides = "two-sided" if self.two_sided else "one-sided"
            statistic = f" by {self.statistic}" * bool(self.statistic)
            null = f"{self.n_draws} {self.scheme}" if self.n_draws else self.scheme
            corrected = f"Multiple comparisons were corrected by {self.correction}."
            test = f"{subject} was tested ({sides}){statistic} against {null}."
            said = [test, self.details, corrected if self.correction else "Its p values were not corrected."]
        else:
            said = [f"{subject} was not tested.", self.details]
        return " ".join(filter(None, [*said, self.approximation]))

    def as_json(self) -> dict[str, Any]:
        return {key: value for name, key in _KEYS.items() if (value := getattr(self, name)) != ""}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Description":
        return cls(**{name: content[key] for name, key in _KEYS.items() if key in content})


def capitalised(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]
