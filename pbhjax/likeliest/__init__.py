"""The full descent to the likeliest profile that collapses. `call.py` starts it in `optima.py`."""
