"""The full descent to the likeliest profile that collapses. Start at `optima.py`."""
