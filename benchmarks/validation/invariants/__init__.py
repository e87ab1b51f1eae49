"""Trials on random inputs, of what every right answer obeys.

    python -m benchmarks.validation.invariants --seed 1
        [--collapses N] [--abundances N] [--scalars N] [--only N]

No reference value is needed. A result is compared with another call that must agree with it:

- one with a tighter `tol`;
- one with the same input, given in another way;
- one with a peak or a population added that cannot matter;
- the same call, after other calls in the process;
- differences, for a gradient that is not refused;
- a run ten times as long, on a wider domain.

Each difference, less the other call's error, is a `miss` in units of the result's own error. The
command exits with 1 if a miss exceeds 2, if more than 1 result in 20 has one above 1, or if fewer
than 85% resolve.
"""
