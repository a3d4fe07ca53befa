"""Networks in which each neuron only excites or only inhibits, as Dale's law has it.

One more latent gives any low-rank network such a matrix:

    J = (M Nᵀ + g wᵀ) / K

where g is positive, and each w_j has its cell's sign and outweighs that cell's other weights.
`balance` chooses w so that the new latent stays at zero, `network` holds the result, and `drawing`
makes one from a distribution.
"""
