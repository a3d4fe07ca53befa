"""Is it the same circuit? Tests on what one common fit leaves.

If the dynamics differ between some trials and others, the latents depart from the common field in
one way in the first and in another in the second. If the tuning differs, the neurons depart from
their common tuning. Each trial's departures are summed along the changes that a fit could make,
which is a score test, and the null is that the trials are exchangeable.
Both leave out what drift does: a shift of all the latents, and any change of a neuron's level
or gain.
"""
