"""A study as plain data: its keys, its checks, its schema and its file."""
