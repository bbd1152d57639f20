"""Machine-level code: compiled loops and their vector types. Each has a NumPy twin in the tests."""
