"""What a test did, in words. Each test returns this, and sidecars and the methods text are written from it alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
    "value": "PersonValue",
    "sample": "Sample",
}


@dataclass(frozen=True)
class Description:
    """One test. `details`, `approximation` and `sample` are whole sentences, and the other texts fit into one.

    Attributes
    ----------
    tested : what was tested, such as "the time mean"
    statistic : what was compared with the null
    scheme : the null: what the `n_draws` are, or after "a" what each is, or else a distribution.
        Empty if no test ran.
    correction : how many tests were allowed for. Empty if they were not.
    details : what else a reader must know, such as why no test ran
    approximation : where the computation departs from the plain test
    value : in a test about people, what each one's value is
    sample : who took part, where that is not simply the group
    """

    tested: str
    statistic: str = ""
    scheme: str = ""
    n_draws: int = 0
    correction: str = ""
    two_sided: bool = False
    details: str = ""
    approximation: str = ""
    value: str = ""
    sample: str = ""

    @property
    def null(self) -> str:
        """The scheme as a sidecar's `Null` gives it."""
        return capitalised(self.scheme) or "None"

    def sentences(self, where: str = "", after: "Description | None" = None, several: bool = False) -> str:
        """Return the test for a methods text, without its `value` and `sample`.

        `where` names the measures that it was applied to. A null that it shares with the test that it comes `after` is
        not spelt out again. With `several`, `tested` lists things that were tested alike.
        """
        subject = f"For {where}, {self.tested}" if where else capitalised(self.tested)
        subject += " were" if several else " was"
        if not self.scheme:
            return f"{subject} not tested. {self.details}".strip()
        how = f"({'two' if self.two_sided else 'one'}-sided)" + f" by {self.statistic}" * bool(self.statistic)
        draws = f"{self.n_draws} {'draws of ' * self.scheme.startswith('a ')}" * bool(self.n_draws)
        repeats = after is not None and self.n_draws and (self.scheme, self.n_draws) == (after.scheme, after.n_draws)
        null = "the same null" if repeats else draws + self.scheme
        corrected = f"and corrected by {self.correction}" if self.correction else "without correction"
        test = f"{subject}{' each' * several} tested {how} against {null}, {corrected}."
        return " ".join(filter(None, [test, self.details, self.approximation]))

    def __str__(self) -> str:
        return " ".join(filter(None, [self.sample, value_sentence(self.value), self.sentences()]))

    def enhanced(self) -> "Description":
        """Return the same test of a whole map, by TFCE."""
        return replace(self, tested=f"the map of {self.tested}", correction=ENHANCED, details="")

    def as_json(self) -> dict[str, Any]:
        return {key: value for name, key in _KEYS.items() if (value := getattr(self, name)) != ""}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Description":
        return cls(**{name: content[key] for name, key in _KEYS.items() if key in content})


def value_sentence(value: str, where: str = "") -> str:
    return f"{f'For {where}, a' if where else 'A'} person's value was their {value}." if value else ""


def sidecar_fields(tests: Sequence[Description]) -> dict[str, Any]:
    """Return what a sidecar says of the tests in its file. The first is the main one."""
    main = {"Null": tests[0].null, "NumberOfPermutations": tests[0].n_draws, "TwoSided": tests[0].two_sided}
    return {**main, "Tests": [test.as_json() for test in tests]}


def capitalised(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]
