"""Runs in time: `sweep` judges random ones, and `race` times two kinds beside the peers."""
