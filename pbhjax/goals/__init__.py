"""What the time loop is run for. A goal watches a run, places its edges and stops it."""
