"""What is in the group? Its voxels, regions and joined runs, and how well each run fits."""
