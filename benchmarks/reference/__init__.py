"""What pbhjax is compared with, here and in the tests.

values.py         numbers, each with its origin
baseline.py       the scheme of arXiv:2504.05813, in NumPy
second_solver.py  finite differences, in NumPy
full_descent.py   an abundance without guessed windows, on pbhjax's own solver
differences.py    derivatives without autodiff
"""
