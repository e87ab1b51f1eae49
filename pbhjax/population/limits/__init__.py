"""Upper limits on the amplitude of P, from bounds on the black holes.

amplitude_limit.py  the calls `amplitude_limit` and `required_amplitude`. Start here.
constraints.py      the largest amplitude that one collapse model allows
sliding.py          at each k, have `model/` refine the model until that is known well enough
sharing.py          which simulations the places along k can share
results.py          `Limit`
"""
