"""Whether to believe a run: scores, baselines, controls, stability and the findings."""
