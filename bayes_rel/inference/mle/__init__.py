"""Maximum likelihood: the search, EM, profile intervals and likelihood-ratio tests."""
