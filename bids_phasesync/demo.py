"""`bids-phasesync-demo DIR`: simulate a small film study, run both levels, and say what was recovered."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .cli import Parser, guarded
from .errors import OutputError
from .options import flag, spoken
from .resources import secure_caches

# The libraries are imported only once their caches are secured.
if TYPE_CHECKING:
    from .simulate.study import Truth


OPTIONS: dict[str, dict[str, Any]] = {
    "participant": {"atlas": "dosenbach160", "sphere_radius": 6},
    "group": {"join_runs": "run", "design": "age", "metrics": ["ips", "sbps"], "clusters": True, "n_permutations": 500},
}


def demo(folder: Path) -> None:
    secure_caches(folder)
    from .group.report import GROUP_REPORT
    from .io.write.staging import check_platform
    from .job import run
    from .simulate import study

    check_platform()
    source, output = folder / "fmriprep", folder / "phasesync"
    _make_room(source, output)
    print(f"Simulating {study.N_SUBJECTS} subjects with {study.N_RUNS} runs each in {source}", flush=True)
    try:
        truth = study.write_study(source)
    except OSError as error:
        raise OutputError(f"{source}: cannot be written ({error.strerror}). Choose another DIR.") from error
    for level, options in OPTIONS.items():
        words = " ".join(flag(name) + f" {spoken(value)}" * (value is not True) for name, value in options.items())
        print(f"\n$ bids-phasesync {shlex.join(map(str, (source, output, level)))} {words}", flush=True)
        run(source, output, level, **options)
    print(f"\n{_account(output, truth)}\nReport:    {output / GROUP_REPORT}")


def _make_room(source: Path, output: Path) -> None:
    from .io.read.metadata import read_json
    from .simulate import study

    description = source / "dataset_description.json"
    ours = description.exists() and read_json(description).get("Name") == study.NAME
    if not ours and any(path.exists() for path in (source, output)):
        raise OutputError(
            f"{source.parent} holds an fmriprep or phasesync folder that the demo did not make. Choose another DIR."
        )
    if (source / "task-film_events.tsv").exists():
        raise OutputError(f"{source.parent} holds the demo of an earlier release. Delete it, or choose another DIR.")


def _account(output: Path, truth: "Truth") -> str:
    """Set what was planted beside what was recovered."""
    from .io import catalog, records
    from .io.read.images import Image
    from .simulate.study import SCENE

    group = next(group for group in records.read_groups(output) if group.segments)
    synchronous, with_age = (
        Image(group.image("boldmap", stat="ptfce", desc=desc)).flat() <= 0.05
        for desc in (f"ips{catalog.POPULATION}", f"ips{catalog.DESIGN}Age")
    )
    others, episodes = (
        truth.brain & ~truth.planted,
        group.table("stats", desc=f"ips{catalog.EPISODES}").query("y < -60"),
    )
    when = [f"from {row.onset:g} to {row.onset + row.duration:g} s" for row in episodes.head(1).itertuples()]
    return (
        f"Planted:   a shared signal in {truth.planted.sum()} voxels (simulated data). In visual cortex it lasts from "
        f"{SCENE[0]:g} to {SCENE[1]:g} s of the first run.\n"
        f"           In the {truth.auditory.sum()} of auditory cortex it lasts throughout, and grows with age.\n"
        f"Recovered: {synchronous[truth.planted].sum()} of those voxels, and {synchronous[others].sum()} of the other "
        f"{others.sum()}, at family-wise p <= 0.05.\n"
        f"           Visual cortex is significant {when[0] if when else 'in no episode'}.\n"
        f"           Synchrony depends on age in {with_age[truth.auditory].sum()} auditory voxels, and in "
        f"{with_age[~truth.auditory].sum()} elsewhere."
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser(prog="bids-phasesync-demo", description="Simulate a small film study, and analyse it offline.")
    parser.add_argument("folder", metavar="DIR", type=Path, help="Where the study and its results go.")
    return guarded(lambda: demo(parser.parse_args(arguments).folder.absolute()))


if __name__ == "__main__":
    sys.exit(main())
