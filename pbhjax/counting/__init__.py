"""From a power spectrum to the number of black holes. Start at `abundance.py`."""
