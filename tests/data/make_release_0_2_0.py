"""Write release-0.2.0.tar.gz: a simulated study of two tasks, with what release 0.2.0 made of it.

Run this with that release installed, and with tests/ on PYTHONPATH.
"""

import shutil
import tempfile
from pathlib import Path

from studies import Study, simulate

from bids_phasesync.version import REVISION

assert REVISION == 3
study = Study(Path(tempfile.mkdtemp()))
# Twelve people did task a, and eight of them task b.
study.fill(simulate(12, 60, 3, shared=2), kind="regions", source="task-a")
study.fill(simulate(8, 60, 3, seed=1, shared=2), kind="regions", source="task-b")
rows = "".join(f"sub-{number:02d}\t{'xy'[number % 2]}\n" for number in range(1, 13))
(study.root / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
study.run("participant").run("group", metrics="ips", compare="group", design="task")
description = study.out / "dataset_description.json"
description.write_text(description.read_text().replace(study.root.as_uri(), "file:///data"))
shutil.make_archive(str(Path(__file__).with_name("release-0.2.0")), "gztar", study.base)
