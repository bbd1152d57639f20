"""Does the phase lock to a task? Start at `null.py`."""
