"""The features that these checks look at. Of many voxels or links, an even sample says as much as all would."""

from ....measures.phase_chunk import PhaseChunk
from ....parallel import Chunks
from ...assembly.features import Features, FeatureSet

SAMPLED_PLACES, SAMPLED_LINKS = 2000, 500


def sample_of(features: Features, which: FeatureSet) -> Chunks[PhaseChunk]:
    return features.even_sample(SAMPLED_LINKS if which.linked else SAMPLED_PLACES)


def about_sample(n_used: int, features: Features) -> dict[str, int]:
    return {"NumberOfFeatures": n_used, "NumberOfAllFeatures": len(features.layout)}


def sample_sentence(about: dict, where: str) -> str:
    n_used, n_all = about["NumberOfFeatures"], about["NumberOfAllFeatures"]
    return f"This rests on {n_used:,} of the {n_all:,} {where}." * (n_used < n_all)
