"""Upper limits on the amplitude of P, from bounds on the black holes.

`constraints.py` finds the largest amplitude that one collapse model allows. `sliding.py` refines
the model at each k until that is known well enough, and `sharing.py` keeps the simulations few.
Start at `calls.py`.
"""
