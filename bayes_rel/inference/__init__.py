"""NUTS, maximum likelihood and their results. Nothing here knows a particular model."""
