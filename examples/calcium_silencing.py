# %% [markdown]
# # A calcium recording, and a predicted silencing
#
# We image 150 neurons of a circuit with four stable states. A quarter of the circuit carries an
# opsin, and on a fifth of the trials a laser silences it. The file is simulated, so that this runs
# anywhere; yours would hold the same four things.

# %%
import numpy as np

import connector
from connector.datasets.base import StatedNetwork
from connector.datasets.synthetic import Quadstable
from connector.support.context import Context

circuit = Quadstable(view="calcium", seen=150, trials=80, steps=40, laser_share=0.2)
imaged = circuit.load(StatedNetwork(), Context(seed=0)).recording
laser, opsin = imaged.trial_labels["laser"], imaged.neuron_labels["opsin"]
np.savez("session.npz", dff=imaged.activity, dt=0.01, laser=laser, opsin=opsin)

# %% [markdown]
# The indicator's decay must be in the model, or it would pass for slow dynamics. The laser trials
# stay out of the fit, and then test its prediction.

# %%
recording = connector.read("session.npz", calcium_decay=0.095)
experiment = {"silence": {"opsin": 1}, "trials": {"laser": 1}}
result = connector.fit(recording, rank=2, tau=0.1, stability=False, predict=experiment)
print(result.metrics["findings"]["prediction"]["sentence"])
figure = result.plot("prediction")
figure.savefig("calcium_silencing.png", dpi=120)

# %% [markdown]
# The prediction beats "no change" on trials that the fit never saw. So we can ask about an
# experiment that was not done: half the light, for only the first 100 ms.

# %%
brief = result.predict(silence={"opsin": 1}, strength=0.5, window=(0, 0.1))
moved = np.linalg.norm(brief.latents - brief.control_latents, axis=2)[:, -1]
print(f"{np.mean(moved > 1):.0%} of trials would end far from where they did.")
