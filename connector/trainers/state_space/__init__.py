"""The default fit for rates: one state-space model, whose priors the data choose.

    z_{t+1}  = z_t + α (−z_t + Nᵀ r_t / K) + Normal(0, Q)
    activity = floor + gain · (r_t − the least of φ), through any indicator, + noise

`drive` fits the first line and `population` the second. `model.inference` finds the latents, and
`estimation` takes these steps in turn.
"""
