# %% [markdown]
# # Laser trials, and the next experiment
#
# We record 150 neurons of a circuit with four stable states. A quarter of the circuit carries an
# opsin, and on three trials in ten a laser silences it. The recording is simulated, so that this
# runs anywhere. Yours would have the label `laser` for its trials and `opsin` for its neurons.

# %%
import connector
from connector.datasets.base import StatedNetwork
from connector.datasets.synthetic import Quadstable
from connector.support.context import Context

circuit = Quadstable(view="hz", seen=150, trials=144, steps=40, laser_share=0.3)
recording = circuit.load(StatedNetwork(), Context(seed=0)).recording

# %% [markdown]
# The network is fitted to the trials without the laser. Three quarters of the others teach it the
# laser's effect, and the last quarter tests what it has learned.

# %%
experiment = {"silence": {"opsin": 1}, "trials": {"laser": 1}}
result = connector.fit(recording, rank=2, tau=0.1, perturbed=[experiment])
finding = result.metrics["findings"]["prediction"]
print(f"{finding['sentence']} ({finding['status']})")
result.plot("perturbed").savefig("laser_trials.png", dpi=120)

# %% [markdown]
# Which group should be silenced next? Each is ranked by how much of the uncertainty about all the
# groups' effects its experiment would remove.

# %%
ranking = result.metrics["next_experiment"]
for row in ranking:
    print(f"{row['group']}: would remove {row['narrows']:.0%}")

# %% [markdown]
# We conclude that the laser's effect is understood, and that more of the same trials would teach
# little: the next experiment should silence another group. These lines stop the script if not.

# %%
assert finding["status"] == "supported"
narrows = {row["group"]: row["narrows"] for row in ranking}
assert narrows["opsin = 1"] < max(narrows.values()) / 10
