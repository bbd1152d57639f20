#!/bin/sh
# Install the app in /opt of a container image: install-image.sh SOURCE_DIR. The Dockerfile and apptainer.def both run this.
# The base needs Python 3.11 or later with its venv module. FETCH_ATLASES=0 builds without reaching TemplateFlow.
set -eu
cd "$1"
umask 022
unset PYTHONPATH PYTHONHOME PHASESYNC_KERNELS
python=/opt/venv/bin/python3

python3 -m venv /opt/venv
$python -m pip install --no-cache-dir --constraint constraints.txt ".[cluster]"
$python -m pip uninstall --yes pip
find /opt/venv -depth -type d -name tests -exec rm -rf {} +
# Apptainer passes on the host's variables, even to an image that it converted from Docker's. -I ignores Python's.
sed -i "1s|.*|#!$python -I|" /opt/venv/bin/bids-phasesync /opt/venv/bin/bids-phasesync-demo /opt/venv/bin/dask

# numba tells a stale cache by the times of the sources, and image layers keep only whole seconds.
find /opt/venv -path '*/bids_phasesync/*' -name '*.py' -exec touch -d @1700000000 {} +
$python -m compileall -q -f /opt/venv/lib/python3*/site-packages/bids_phasesync
mkdir /opt/kernels /opt/templateflow
$python -I -m bids_phasesync.runners.precompile /opt/kernels

if [ "${FETCH_ATLASES:-1}" = 1 ]; then
    TEMPLATEFLOW_HOME=/opt/templateflow $python -I -c "from bids_phasesync.io.read.templates import fetch_all; fetch_all()"
fi
chmod -R a+rX /opt/kernels /opt/templateflow
