"""The release, and the version of the output format."""

NAME = "bids_phasesync"
VERSION = "0.3.0"
# Raise this when stored outputs change meaning, and teach io.records to read the older ones.
FORMAT_VERSION = 1
# Raise this when a correction changes results, and tell that level's reruns which ones. Release 0.1.0 was 0.
REVISION = 7
# The latest of those that changed results of the participant level.
RUN_REVISION = 4
