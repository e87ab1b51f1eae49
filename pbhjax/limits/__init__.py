"""Upper limits on the amplitude of P, from bounds on the black holes. Start at `calls.py`."""
