# %% [markdown]
# # Seven days of a rat, as one population
#
# One day gives about a hundred neurons, and cell types take several hundred. These are seven
# days of rat T176 in the Poisson-clicks task (Luo, Kim et al. 2025). Put the files
# `T176_2018_*.mat` of Brody-Lab/decision_dynamics_commitment in a folder `rat_clicks`.

# %%
import connector

recording = connector.read(
    "rat_clicks/T176_2018_??_??.mat", average_by="evidence", average_groups=4, smooth=0.03
)
print(*recording.notes, sep="\n")

# %% [markdown]
# Each neuron is now four averages, from strong evidence for the left to strong for the right. The
# clicks are the inputs. We assume a time constant of 100 ms, and ask for two latents.

# %%
result = connector.fit(recording, rank=2, tau=0.1)
for topic, finding in result.metrics["findings"].items():
    print(f"{topic} ({finding['status']}): {finding['sentence']}")

# %% [markdown]
# The recorded neurons are the evidence for types. A type that came from one day alone would be a
# difference between days, and not between cells, so we count them by file.

# %%
print(result.neurons.groupby(["file", "cell_type"]).size().unstack(fill_value=0))
figure = result.plot("loadings")
figure.savefig("pooled_rat.png", dpi=120)

# %% [markdown]
# The neurons fall into groups of tuning, on every day. But read each status before concluding
# more. Their number depends on α, and μ is not supported, so what the groups do is still open.
