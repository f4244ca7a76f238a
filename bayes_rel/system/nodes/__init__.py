"""What a system is made of: components, groups and gates."""
