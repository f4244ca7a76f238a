"""What a log's outages show beside their number: how long they last, and which come together."""
