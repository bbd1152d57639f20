"""Does a measure hold in the population, and what does it depend on? Start at `engine.py`."""
