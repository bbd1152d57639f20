# NOT RUN: this workflow has only been checked with actionlint.
# A tag such as v0.3.0 publishes the wheel on PyPI, the image on Docker Hub, and the SIF and wheel as a GitHub release.
# It needs the secrets DOCKERHUB_USERNAME and DOCKERHUB_TOKEN, and a trusted publisher on PyPI for the environment pypi.
name: Release (not yet run)

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  wheel:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint test
      - name: The tag is the version
        run: test "v$(.venv/bin/bids-phasesync --version | cut -d' ' -f2)" = "$GITHUB_REF_NAME"
      - run: python -m pip install build && python -m build
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  sif:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo add-apt-repository -y ppa:apptainer/ppa && sudo apt-get install -y apptainer
      - run: make apptainer-test
      - uses: actions/upload-artifact@v4
        with:
          name: sif
          path: build/bids_phasesync.sif

  image:
    needs: [wheel, sif]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make container-test ENGINE=docker
      - uses: docker/login-action@v3
        with:
          username: ${{ secrets.DOCKERHUB_USERNAME }}
          password: ${{ secrets.DOCKERHUB_TOKEN }}
      - name: Push the image that was tested
        env:
          OWNER: ${{ secrets.DOCKERHUB_USERNAME }}
        run: |
          image=bids_phasesync:${GITHUB_REF_NAME#v}
          docker tag "$image" "$OWNER/$image"
          docker push "$OWNER/$image"

  publish:
    needs: image
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      contents: write
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
      - uses: pypa/gh-action-pypi-publish@release/v1
      - name: Attach the SIF and the wheel to a release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes dist/*.whl sif/*.sif
