"""Results beside what they must equal. Each command exits with 1 if one misses."""
