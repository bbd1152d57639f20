"""Is a measure beyond chance in these people, and when? Start at `plan.py`."""
