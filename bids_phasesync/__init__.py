"""Phase synchrony for fMRI.

Time is the second-to-last axis of every array. Phases are radians, with NaN in untrusted frames.

The examples in the docstrings assume ``import numpy as np`` and ``import bids_phasesync as ps``.
"""

import os as _os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .resources import secure_caches as _secure_caches
from .version import VERSION as __version__

if TYPE_CHECKING:  # for editors and type checkers
    from .api.dynamics import dynamics
    from .api.locking import LockingResult, locking_test
    from .api.measures import ipc, ips, isbps, isc, isfc, ppc, sbc, sbps
    from .api.people import DesignResult, PopulationResult, design_test, population_test
    from .api.reliability import reliability
    from .api.shift import ShiftResult, shift_test
    from .api.states import assign_states, find_states
    from .api.surrogates import cpp_surrogates
    from .api.timing import RegressorResult, SurgeResult, person_synchrony, regressor_test, surge_test
    from .errors import PhaseSyncError
    from .inference.states.dynamics import state_dynamics
    from .job import run
    from .measures.arrays import links
    from .measures.pairwise import connectivity, kuramoto, leading_eigenvectors
    from .results.folder import Results, load
    from .results.plots import plot_carpet, plot_map, plot_matrices, plot_null, plot_series, plot_spectrum
    from .signal.bemd import bemd
    from .signal.phase import analytic_signal, instantaneous_phase

# Each public name and its module, which is imported on first use.
_API = {
    "analytic_signal": "signal.phase",
    "instantaneous_phase": "signal.phase",
    "links": "measures.arrays",
    "ips": "api.measures",
    "ppc": "api.measures",
    "sbps": "api.measures",
    "isbps": "api.measures",
    "isc": "api.measures",
    "sbc": "api.measures",
    "shift_test": "api.shift",
    "ShiftResult": "api.shift",
    "ipc": "api.measures",
    "isfc": "api.measures",
    "population_test": "api.people",
    "PopulationResult": "api.people",
    "design_test": "api.people",
    "DesignResult": "api.people",
    "reliability": "api.reliability",
    "surge_test": "api.timing",
    "SurgeResult": "api.timing",
    "person_synchrony": "api.timing",
    "regressor_test": "api.timing",
    "RegressorResult": "api.timing",
    "locking_test": "api.locking",
    "LockingResult": "api.locking",
    "connectivity": "measures.pairwise",
    "kuramoto": "measures.pairwise",
    "leading_eigenvectors": "measures.pairwise",
    "dynamics": "api.dynamics",
    "bemd": "signal.bemd",
    "cpp_surrogates": "api.surrogates",
    "find_states": "api.states",
    "assign_states": "api.states",
    "state_dynamics": "inference.states.dynamics",
    "plot_carpet": "results.plots",
    "plot_matrices": "results.plots",
    "plot_null": "results.plots",
    "plot_series": "results.plots",
    "plot_spectrum": "results.plots",
    "plot_map": "results.plots",
    "run": "job",
    "load": "results.folder",
    "Results": "results.folder",
    "PhaseSyncError": "errors",
}
__all__ = [
    "DesignResult",
    "LockingResult",
    "PhaseSyncError",
    "PopulationResult",
    "RegressorResult",
    "Results",
    "ShiftResult",
    "SurgeResult",
    "__version__",
    "analytic_signal",
    "assign_states",
    "bemd",
    "connectivity",
    "cpp_surrogates",
    "design_test",
    "dynamics",
    "find_states",
    "instantaneous_phase",
    "ipc",
    "ips",
    "isbps",
    "isc",
    "isfc",
    "kuramoto",
    "leading_eigenvectors",
    "links",
    "load",
    "locking_test",
    "person_synchrony",
    "plot_carpet",
    "plot_map",
    "plot_matrices",
    "plot_null",
    "plot_series",
    "plot_spectrum",
    "population_test",
    "ppc",
    "regressor_test",
    "reliability",
    "run",
    "sbc",
    "sbps",
    "shift_test",
    "state_dynamics",
    "surge_test",
]


def _load(name: str) -> Any:
    if name not in _API:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _secure_caches()
    globals()[name] = getattr(import_module(f".{_API[name]}", __name__), name)
    return globals()[name]


# In the image, whatever imports the package gets the compiled kernels: a Dask worker, say, never calls a public name.
if _os.environ.get("PHASESYNC_KERNELS"):
    _secure_caches()

if not TYPE_CHECKING:  # so that a type checker refuses a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted(__all__)
