"""Learning from perturbed trials, on top of the fit of the intact ones.

`experiment` holds such trials, and asks whether their own neurons changed. The group's effect is
fitted `through_latents`, or where the network cannot follow it, `around_latents`. `choice` takes
one of the two. `model.effects` has the equations.
"""
