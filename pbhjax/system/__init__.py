"""The equations on a fixed grid, for users to step or to hand to diffrax. Start at `system.py`."""
