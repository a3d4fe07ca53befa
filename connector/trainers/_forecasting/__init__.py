"""One fit for rates, calcium and spikes: the network that best foretells the recording."""
