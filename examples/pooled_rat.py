# %% [markdown]
# # Seven days of a rat, as one circuit
#
# One day gives about a hundred neurons, which fix neither the connectivity nor any cell types.
# These are seven days of rat T176 in the Poisson-clicks task (Luo, Kim et al. 2025). Put the files
# `T176_2018_*.mat` of Brody-Lab/decision_dynamics_commitment in a folder `rat_clicks`.

# %%
import connector

days = connector.read("rat_clicks/T176_2018_??_??.mat")
print(days)

# %% [markdown]
# One network is fitted to the single trials of all the days, with the clicks as its inputs. We
# assume a time constant of 100 ms, let the run find how late the clicks arrive, and ask for two
# latents.

# %%
result = connector.fit(days, rank=2, tau=0.1, input_delay="auto")
for topic, finding in result.metrics["findings"].items():
    print(f"{topic} ({finding['status']}): {finding['sentence']}")

# %% [markdown]
# Each day is set beside a fit of its own. The curve says how well another seven days would agree.

# %%
for day in result.metrics["sessions"]["each"]:
    print("{name}: R² {common:.3f}, and {own:.3f} on its own. Follows: {follows}".format(**day))
figure = result.plot("sessions")
figure.savefig("pooled_rat.png", dpi=120)

# %% [markdown]
# The refits were of separate days, with other neurons. Their agreement is on the part of the
# connectivity that carries the dynamics.

# %%
part = result.metrics["stability"]["halves"]["dynamic_part"]
print(f"Other days agree at {part['agreement']:.2f}, where chance reaches {part['null']:.2f}.")
