"""What takes too long for a test. Run each as `python -m benchmarks.FOLDER.NAME`.

speed/       timings, as ratios from one run
validation/  results beside what they must equal. One that misses exits with 1.
reference/   the solvers and values that they are compared with
device.py    the one command for a new GPU
timing.py    timers, and the running of a script's parts
"""
