"""The regression of the latent update on the rates, w_t ≈ (α/K) Nᵀ r_t.

Trainers use it to find N, and the estimators of μ to find the part of n that the dynamics fix.
"""
