"""Timings. Each is a ratio to something else in the same run, since machines vary."""
