"""Matter. Einstein's equations see only its summed stress, and the grid only its fastest speed.

There is always one perfect fluid. The slices follow it, so it sets the lapse and the viscosity.

    interface.py      what any component gives: its fields, stress, rates and speed. Start here.
    perfect_fluid.py  that fluid as a component
    contents.py       all components of a run, summed
    matter.py         `Matter`: the base class for further fields, such as a user's own
    beside_fluid.py   what such fields take over from their fluid, whose background they have

    fluid.py          `Fluid`: an equation of state as users give it
    law.py            `Law`: the same as the solver uses it, about one epoch
    fits.py           numbers that are fitted to w, such as the level of dispersal

    constant_w.py     p = w ρ
    thermal.py        a plasma from a table, with `thermal_table.py` and `thermal_law.py`
    standard_model.py the built-in plasma, with the curve of `saikawa_shirai.py`

    klein_gordon.py   the equations of a scalar field, for these three:
    scalar_field.py   the field alone, on slices that follow a weightless fluid
    mixture.py        the field and a fluid, which share the background
    isocurvature.py   a bump in the field, in a universe of fluid

    era.py            an era before radiation, which says when each scale enters the horizon
    blend.py          the background of an era and of a mixture: one component gives way to another
"""
