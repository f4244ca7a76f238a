"""What orders cost, and the spend that follows from a forecast of them."""
