"""Does synchrony follow the stimulus? Start at `regression.py`."""
