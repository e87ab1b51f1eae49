"""The time loop: one run at one resolution."""
