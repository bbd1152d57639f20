"""Whether people share their head motion or their tissue signals, which would look like synchrony."""
