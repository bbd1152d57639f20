"""When: surges, a design at each moment, and each person's time course."""
