"""Inferring the latents of trials under a given model, by an iterated Kalman smoother."""
