"""How one unit fails: baselines, repair effects, and the simulator of a single unit."""
