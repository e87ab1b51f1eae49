"""How pbhjax uses JAX. No physics is here, and nothing here changes a result.

    compile.py    `Compiled`: `jit`, with compiler options, in other threads, and kept on disk
    cache.py      that folder on disk
    signature.py  a program's static arguments as text, for its key there
    watch.py      whether a function of the package has been replaced since it was imported
    tracing.py    `Mode`: whether a call is eager, differentiated, or under `jit` or `vmap`
    placement.py  which device does what
    threads.py    work in other threads, which Ctrl-C does not wait for
    types.py      array annotations

Start at `compile.py`.
"""
