"""The fit by a particle filter, which linearises nothing and is slower for it."""
