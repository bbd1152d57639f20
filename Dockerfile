# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY constraints.txt pyproject.toml README.md LICENSE scripts/install-image.sh ./
COPY bids_phasesync bids_phasesync
# Set to 0 to build without reaching TemplateFlow.
ARG FETCH_ATLASES=1
RUN sh install-image.sh /source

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
