"""How well a result repeats in other people, or in other data of the same people."""
