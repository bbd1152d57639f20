"""Opening an output folder from Python. Start at `folder.py`."""
