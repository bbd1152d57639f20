"""How far findings can be trusted: their reliability, their robustness, and what else could explain them."""
