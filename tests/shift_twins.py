"""Phases as the shift test takes them, and its measures under one shift in plain NumPy."""

import numpy as np
import reference

from bids_phasesync.measures.arrays import links
from bids_phasesync.measures.group import GROUP_MEASURES
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import decode, encode


def block_of(phases, name, envelope=None):
    amplitudes = None if envelope is None else np.ascontiguousarray(envelope.transpose(2, 0, 1), np.float32)
    block = PhaseChunk(encode(np.ascontiguousarray(phases.transpose(2, 0, 1))), amplitudes)
    return block.linked(links(len(block))) if GROUP_MEASURES[name].linked else block


def twin(name, phases, shifts):
    phases = decode(encode(phases)).astype(float)
    if not GROUP_MEASURES[name].linked:
        return getattr(reference, name)(reference.advance_joined(phases, shifts, reference.seam_turn(phases)))
    a, b = reference.ends(phases)
    if name == "sbps":
        return np.cos(reference.advance_joined(a, shifts, reference.seam_turn(a)) - b).mean(0)
    return reference.ips(
        np.vstack([reference.advance_joined(end, shifts, reference.seam_turn(a, b)) for end in (a, b)])
    )
