"""The exact engines: a decision diagram over independent events, and a Markov chain."""
