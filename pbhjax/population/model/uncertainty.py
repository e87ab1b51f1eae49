"""What a simulated collapse model leaves open in ln f_PBH, by cause and by x.

Each part is meant as a generous estimate, not as one standard deviation, so the parts add linearly.
`abundances.py` and `random_spectra.py` in `benchmarks/validation/` test their sum.
"""

from typing import NamedTuple

import numpy as np

from pbhjax.population.count.count import Census, CountTable
from pbhjax.population.model.interpolation import ignorance, leverage, roughness
from pbhjax.population.model.samples import Samples

# The range of x over which a guessed threshold goes wrong by its whole `guess_error`. A crossover
# of the fluid is the shorter.
_LENGTH, _CROSSOVER_LENGTH = 1.0, 0.5
# Valleys of P with this `valleys.depth` halve that range. At a depth of 0.2, the guess's error has
# been seen to swing within 0.4. The shortest is half a period of the fastest oscillation that a
# window feels.
_HALVING_DEPTH, _SHORTEST_LENGTH = 0.12, 0.35
# Between samples, a guess is taken to vary by so many times what they show, and in ν by this more.
_MARGIN, _LEAST_GUESS_ERROR = 2.0, 0.01
# In ln M: the error of the typical law, and of one that is borrowed from another population.
_MASS_GUESS_ERROR = 0.7
# Measured windows scatter by about this angle. Beyond the last of two close samples, that seems to
# be a turning of the windows, and changes the number of maxima in scale in proportion.
_WINDOW_NOISE = 0.012
# In ln M: the most by which a scalar field's masses wiggle about their power law. The
# `MassLaw` misses that over so many e-folds; a log-normal's masses depart half as fast.
_WIGGLE, _WIGGLE_ONSET = 0.3, 3.0
# A guessed threshold may raise a population by exp of this at most, which keeps its error finite.
LARGEST_EXPONENT = 20.0


class Errors(NamedTuple):
    """A value for each x."""

    thresholds: np.ndarray  # the samples' own, their windows included
    between_thresholds: np.ndarray  # where no threshold was simulated
    masses: np.ndarray
    between_masses: np.ndarray

    @property
    def total(self) -> float:
        return float(sum(part.sum() for part in self))


def guess_length(samples: Samples) -> float:
    return _CROSSOVER_LENGTH if samples.has_crossover and samples.method.is_scale else _LENGTH


def _window_length(samples: Samples, x: np.ndarray) -> np.ndarray:
    """`guess_length` for the default method's windows, at each x."""
    beside_valleys = _LENGTH / (1 + samples.guessed(samples.valleys, x) / _HALVING_DEPTH)
    return np.clip(beside_valleys, _SHORTEST_LENGTH, guess_length(samples))


def _between_samples(samples: Samples, values: list[float], x: np.ndarray) -> np.ndarray:
    places = np.array([sample.place for sample in samples.simulated])
    return np.interp(x, np.sort(places), np.array(values)[np.argsort(places)])


def _responses(samples: Samples, excess: np.ndarray) -> np.ndarray:
    """How ln M changes at each excess, if just one of the law's three masses changes by 1."""
    law = samples.mass_law()
    holes = samples.law_holes
    units = np.linalg.inv(np.vander(np.array([hole.excess for hole in holes]) ** law.gamma))
    scaling = law.gamma * np.log(excess)
    return np.array([law._replace(correction=unit)(excess) - scaling for unit in units.T])


def _law_error(samples: Samples, found: Census, shares: np.ndarray) -> float:
    """Of the mean ln M: the three masses' own, and the difference from a straight correction."""
    law, excess = samples.mass_law(), np.asarray(found.excess)
    holes = samples.law_holes
    weights = _responses(samples, excess) @ shares
    bent = shares @ (law(excess) - samples.straight_law()(excess))
    own = np.abs(weights) @ [hole.error for hole in holes]
    return float(own + abs(bent) + shares @ _unseen_echoes(samples, excess))


def _unseen_echoes(samples: Samples, excess: np.ndarray) -> np.ndarray:
    """In ln M: a scalar field's wiggle, below the lightest mass that was simulated."""
    below = np.maximum(np.log(samples.law_holes[0].excess / excess), 0.0)
    return samples.core_of(samples.law_sample).echoes * _WIGGLE * np.tanh(below / _WIGGLE_ONSET)


def _other_exponent(samples: Samples, found: Census, cells: np.ndarray) -> np.ndarray:
    """In ln M at each x. One law serves all scales, but γ changes across the end of an era."""
    distance = cells.sum(axis=0) @ np.log(np.asarray(found.excess) / samples.law_holes[1].excess)
    return np.abs((samples.guessed(samples.cores.gamma, found.x) - samples.gamma) * distance)


def law_errors(samples: Samples, excess: np.ndarray) -> np.ndarray:
    """Of ln M at each excess, beyond that of the middle mass. See `_law_error`."""
    law = samples.mass_law()
    holes = samples.law_holes
    own = np.abs(_responses(samples, excess).T) @ [hole.error for hole in holes]
    bent = np.abs(law(excess) - samples.straight_law()(excess))
    return np.maximum(own - holes[1].error, 0.0) + bent + _unseen_echoes(samples, excess)


def _seen_guess_error(places: list[float], corrections: np.ndarray, x: np.ndarray) -> np.ndarray:
    """At each x, from how much the guess's miss varies among the samples around it.

    It is infinite unless two lie on each side, since the guess may fail anywhere beyond them.
    """
    order = np.argsort(places)
    after = np.searchsorted(np.array(places)[order], x)
    around = np.pad(corrections[order], 2, constant_values=np.nan)[after[:, None] + np.arange(4)]
    return np.nan_to_num(_MARGIN * np.ptp(around, axis=1) + _LEAST_GUESS_ERROR, nan=np.inf)


def errors(
    samples: Samples,
    table: CountTable,
    guessed: CountTable,
    found: Census,
    evenly_sampled: bool = False,
) -> Errors:
    """The `local_errors`, each weighted by its share in f_PBH."""
    shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
    local = local_errors(samples, table, guessed, found, evenly_sampled)
    return Errors(*(shares * part for part in local))


def local_errors(
    samples: Samples,
    table: CountTable,
    guessed: CountTable,
    found: Census,
    evenly_sampled: bool = False,
) -> Errors:
    """Relative errors of the holes at each x: the first two in their number, the others in mass.

    `table` is that of the samples' model, `guessed` that of their guess.

    Samples that lie evenly along all scales show how good that guess is.
    """
    family, law, x = samples.family, samples.law, np.asarray(found.x)
    cells = np.exp(np.asarray(found.log_shares))
    nu_squared = 2 * np.abs(np.asarray(found.steepness))
    length = guess_length(samples)
    places = [sample.place for sample in samples.simulated]
    own, between, masses, between_masses = np.zeros((4, len(x)))

    if law.threshold is None:
        reach = _window_length(samples, x) if family.knows_slope else length
        relative = family.guess_error * ignorance(places, x, reach, family.knows_slope)
        if places:
            correction = np.asarray(table.statistics["log_nu"] - guessed.statistics["log_nu"])
            corrections = samples.guessed(correction, places)
            if evenly_sampled:
                seen = _seen_guess_error(places, corrections, x)
                relative *= np.minimum(seen / family.guess_error, 1.0)
            relative += roughness(places, corrections, x)
            misfits = [sample.misfit for sample in samples.simulated]
            relative += _MARGIN * _between_samples(samples, misfits, x)
            own = nu_squared * _between_samples(samples, [s.error for s in samples.simulated], x)
        # A population that seems to be negligible is not, if its threshold could be much lower.
        between = np.expm1(np.minimum(nu_squared * relative, LARGEST_EXPONENT))
        if family.knows_slope and places:
            between += _WINDOW_NOISE * leverage([sample.x for sample in samples.simulated], x)
        if law.K is not None and not samples.method.has_own_radius:
            radii = [sample.radius for sample in samples.simulated]
            between += _MASS_GUESS_ERROR * ignorance(places, x, length)
            between += 2 * roughness(
                places, radii - samples.guessed(samples.guess.radius, places), x
            )

    if (law.K is None or law.gamma is None) and not samples.with_holes:
        between_masses += _MASS_GUESS_ERROR
    elif samples.with_holes:
        masses += _law_error(samples, found, cells.sum(axis=0))
        if law.K is None:
            nodes, factors = samples.mass_factors()
            order, each = (
                np.argsort(nodes),
                [max(h.error for h in s.holes[-2:]) for s in samples.with_holes],
            )
            masses = np.maximum(masses, np.interp(x, nodes[order], np.array(each)[order]))
            between_masses = _MASS_GUESS_ERROR * ignorance(nodes, x, length)
            between_masses += roughness(nodes, factors, x)
        masses += _other_exponent(samples, found, cells)
    return Errors(own, between, masses, between_masses)


def input_error(samples: Samples, found: Census) -> float:
    """What the input tables leave open in the thresholds. Samples that cannot tell are left out."""
    known = samples._replace(
        simulated=tuple(s for s in samples.simulated if np.isfinite(s.input_error))
    )
    if samples.law.threshold is not None or not known.simulated:
        return 0.0 if samples.law.threshold is not None else np.nan
    relative = _between_samples(
        known, [s.input_error for s in known.simulated], np.asarray(found.x)
    )
    shares = np.exp(np.asarray(found.log_shares)).sum(axis=1)
    return float(shares @ (2 * np.abs(np.asarray(found.steepness)) * relative))
