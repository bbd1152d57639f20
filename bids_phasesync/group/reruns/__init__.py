"""Whether stored results still hold, and what a job does with them. Start at `rule.py`."""
