"""Trajectories, drawn in batches."""
