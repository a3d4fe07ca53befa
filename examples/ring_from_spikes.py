# %% [markdown]
# # A ring, from spikes and the head's direction
#
# Sixty cells are tuned to the direction of an animal's head, which turns at random for ten
# minutes. The file is simulated, so that this runs anywhere; yours would hold the same three
# things.

# %%
import numpy as np

import connector

rng = np.random.default_rng(0)
angle = np.cumsum(rng.normal(0, 0.15, 12_000)) % (2 * np.pi)
peak, sharpness = np.exp(rng.normal(3, 0.5, 60)), rng.uniform(2, 6, 60)
preferred = rng.uniform(0, 2 * np.pi, 60)
hz = 0.5 + peak * np.exp(sharpness * (np.cos(angle[:, None] - preferred) - 1))
np.savez("ring.npz", spikes=rng.poisson(0.05 * hz), bin_width=0.05, head_direction=angle)

# %% [markdown]
# The fit sees only the spikes. The direction is kept beside them, and decoded afterwards.

# %%
result = connector.fit(connector.read("ring.npz"), tau=0.1)
dynamics, decoded = result.metrics["findings"]["dynamics"], result.metrics["behaviour"]
print(f"Rank {result.fit.network.rank}. {dynamics['sentence']} ({dynamics['status']})")
print(decoded["head_direction"])
result.plot("dynamics").savefig("ring_dynamics.png", dpi=120)
result.plot("latents").savefig("ring_latents.png", dpi=120)

# %% [markdown]
# We conclude that the population holds a ring attractor, and that the place on the ring is the
# direction of the head. These lines stop the script if its results do not bear that out.

# %%
assert (dynamics["kind"], dynamics["status"]) == ("ring", "supported")
assert decoded["head_direction"]["r2"] > 0.9
