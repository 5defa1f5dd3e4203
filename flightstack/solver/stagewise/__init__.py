"""The fast path: stage-wise problems as users write them. See docs/trajectories.md."""
