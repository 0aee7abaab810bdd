"""State over time: ring, kernels, engine, tracking, filter. No I/O."""
