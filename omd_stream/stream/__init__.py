"""State over time: ring, kernels, engine and tracking. No I/O."""
