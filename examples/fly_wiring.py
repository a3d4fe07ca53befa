# %% [markdown]
# # A fly's compass, beside its connectome
#
# A fly keeps its heading as a bump of activity on a ring of E-PG cells. P-EN cells move the bump
# when the fly turns. We infer their connections from one fly's calcium traces (Turner-Evans et al.
# 2017), and set those beside the synapses that were counted in another fly (Scheffer et al. 2020).
# The first run downloads 6 MB. To read a local copy, put its files in a folder `fly`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pooch

import connector
from connector.datasets.base import StatedNetwork
from connector.datasets.fly_compass import FlyCompass
from connector.support.context import Context

is_local = Path("fly").is_dir()
data = FlyCompass(path="fly" if is_local else None).load(StatedNetwork(), Context())
result = connector.fit(data)
print(result.metrics["findings"]["dynamics"]["sentence"])

# %% [markdown]
# Each neuron has a preferred angle. A group's *shift* is how far round the ring its outputs land
# from that. We let angles rise with the regions' order, so that the bridge's midline is ahead of
# side 1 and behind side 2.

# %%
recording, groups = data.recording, data.recording.neuron_labels["group"]
dff, speed = recording.activity, recording.inputs[..., 0]
regions = np.exp(2j * np.pi * np.r_[0:9, 1:10] / 8)
bump = (dff[..., :18] - dff[..., :18].mean(axis=(0, 1))) @ regions
way = np.sign(np.sum(np.imag(bump[:, 1:] * bump[:, :-1].conj()) * speed[:, 1:]))
inferred = way * result.shifts("group").set_index("source")["shift"]

# %% [markdown]
# Much of that needs no fit of dynamics. Take the bump's place from the E-PG cells, assume that it
# sums the turning speed perfectly, and find by ridge regression which weights would move it so.

# %%
drive = (bump * (1 + 1j * way * speed * recording.bin_width / data.alpha)).ravel()
rates = dff.reshape(-1, 36)
rates = (rates - rates.mean(axis=0)) / rates.std(axis=0)
outputs = np.linalg.solve(rates.T @ rates + len(rates) * np.eye(36), rates.T @ drive)
turned = outputs * (rates.T @ bump.ravel()).conj()
assumed = [np.angle(turned[groups == name].sum(), deg=True) for name in inferred.index]

# %% [markdown]
# In the connectome a cell's angle is that of its glomerulus. We take the synapses onto E-PG cells
# in the ellipsoid body, from the class of P-EN that was imaged.

# %%
table = "fly/hemibrain_conn_df_both.csv"
if not is_local:
    table = pooch.retrieve(
        "https://raw.githubusercontent.com/aplbrain/seismic/"
        "1a789eefc2ca03c1f79e283069e41d20d12ed91f/neuroaiengines/networks/hemibrain_conn_df_both.csv",
        "0ef25fab90a598160235b48c30ac7af895289750df19536e30e9047d8833261f",
    )
synapses = pd.read_csv(table).query("roi == 'EB' and type_post == 'EPG'")


def angle_of(end: str) -> np.ndarray:
    """In turns. Glomeruli count from the midline, and its two sides are half a step apart."""
    is_left, number = synapses[f"hemisphere_{end}"] == "L", synapses[f"index_{end}"]
    return np.where(is_left, 0.75 - number, number - 0.75) / 8


synapses["turn"] = synapses["weight"] * np.exp(2j * np.pi * (angle_of("post") - angle_of("pre")))
counted = synapses.groupby(["type_pre", "hemisphere_pre"])["turn"].sum()
measured = [np.angle(counted[cells, side], deg=True) for cells in ("EPG", "PENa") for side in "LR"]

# %%
shifts = pd.DataFrame(
    {
        "connectome": measured,
        "inferred": inferred,
        "tuning and an\nideal integrator": assumed,
    }
)
print(shifts.round())
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
result.plot("matrix", ax=left).axes[0].set_title("Weights inferred from one fly's activity")
shifts.plot.barh(ax=right, color=["black", "#0072B2", "#bbbbbb"], width=0.75).invert_yaxis()
right.legend(loc="upper left", frameon=False, fontsize=8)
right.axvline(0, color="black", linewidth=0.6)
right.set(xlabel="shift of the outputs round the ring (°)", ylabel="", title="Beside a connectome")
figure.savefig("fly_wiring.png", dpi=120)

# %% [markdown]
# The P-EN cells of each side send their outputs towards the midline, as their synapses do. The sign
# is the finding. The size follows the time constant that was assumed.

# %%
p_en = shifts.loc[["P-EN, side 1", "P-EN, side 2"]]
assert (np.sign(p_en["inferred"]) == np.sign(p_en["connectome"])).all()
