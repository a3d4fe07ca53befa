"""The paper's fit for spikes: a flexible teacher, and the network that has its velocities."""
