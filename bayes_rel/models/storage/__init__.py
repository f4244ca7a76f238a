"""One-shot units in storage."""
