"""The `pbhjax` command, a thin layer on the Python calls. Start at `commands.py`.

arguments.py         the flags
config.py            TOML configs, and the profile, fluid and options that they describe
commands.py          what each command does with those
emulator_options.py  the arguments of `emulate`
unused.py            warnings for a key or a flag that has no effect
export.py            CSV files
progress.py          progress on standard error
"""

from pbhjax.cli.commands import main

__all__ = ["main"]
