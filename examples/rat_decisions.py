# %% [markdown]
# # A rat's decisions
#
# A rat hears clicks from the left and from the right, and turns to the side that had more. These
# are the spikes of 96 neurons in its frontal cortex over 481 trials (Luo, Kim et al. 2025). The
# file is downloaded, unless it is in a folder `rat_clicks`.

# %%
from pathlib import Path

import connector
from connector.datasets.rat_clicks import RatClicks

path = Path("rat_clicks/T176_2018_05_15.mat")
recording = connector.read(path if path.exists() else RatClicks().download())

# %% [markdown]
# The clicks are the inputs. We ask for two latents, and assume a time constant of 100 ms.

# %%
result = connector.fit(recording, rank=2, tau=0.1)
for topic, finding in result.metrics["findings"].items():
    print(f"{topic} ({finding['status']}): {finding['sentence']}")
choice = result.metrics["behaviour"]["choice"]
print(choice)
result.plot("latents").savefig("rat_latents.png", dpi=120)

# %% [markdown]
# We conclude that two latents carry the rat's choice. We do not conclude how the circuit computes
# it: one day does not fix the connectivity. These lines stop the script if that is not so.

# %%
assert choice["accuracy"] > 0.85
assert result.metrics["findings"]["mu"]["status"] == "not supported"
