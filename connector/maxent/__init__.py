"""Step 3 of the method: the mean μ(x) that the dynamics fix, and maximum entropy for the rest."""
