# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PATH=/opt/venv/bin:$PATH \
    TEMPLATEFLOW_HOME=/opt/templateflow
WORKDIR /source
COPY constraints.txt pyproject.toml README.md LICENSE ./
COPY bids_phasesync bids_phasesync
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint constraints.txt ".[cluster]" \
    && pip uninstall --yes pip \
    && find /opt/venv -depth -type d -name tests -exec rm -rf {} +
# numba tells a stale cache by the times of the sources, and image layers keep only whole seconds.
RUN find /opt/venv -path '*/bids_phasesync/*' -name '*.py' -exec touch -d @1700000000 {} + \
    && python3 -m compileall -q -f /opt/venv/lib/python3*/site-packages/bids_phasesync \
    && mkdir /opt/kernels \
    && python3 -I -m bids_phasesync.runners.precompile /opt/kernels \
    && chmod -R a+rX /opt/kernels
# Set to 0 to build without reaching TemplateFlow.
ARG FETCH_ATLASES=1
RUN mkdir /opt/templateflow \
    && if [ "$FETCH_ATLASES" = 1 ]; then \
        python3 -c "from bids_phasesync.io.read.templates import fetch_all; fetch_all()"; \
    fi \
    && chmod -R a+rX /opt/templateflow

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="bids_phasesync" \
      org.opencontainers.image.description="A BIDS App for fMRI phase synchrony between subjects and between regions" \
      org.opencontainers.image.version="0.3.0" \
      org.opencontainers.image.licenses="MIT"
COPY --from=build /opt/venv /opt/venv
COPY --from=build /opt/kernels /opt/kernels
COPY --from=build /opt/templateflow /opt/templateflow
ENV PATH=/opt/venv/bin:$PATH \
    TEMPLATEFLOW_HOME=/opt/templateflow \
    PHASESYNC_KERNELS=/opt/kernels \
    PYTHONNOUSERSITE=1 \
    LANG=C.UTF-8
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["bids-phasesync"]
CMD ["--help"]
