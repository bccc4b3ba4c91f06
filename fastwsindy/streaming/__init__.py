"""The four steps on a schedule, for snapshots that arrive one at a time.

A `stream` takes what the user passes (`intake`, `layout`), and stamps it with a time (`clock`). A
pass (`passes`) calibrates when its sample is complete, and again if the field outgrows the plan. A
`tracker` is an accumulator that gives an estimate at every window: `adaptive` selects and diagnoses
now and then (`schedule`), and `paper` takes one proximal step.
"""
