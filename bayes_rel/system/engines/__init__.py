"""The engines that evaluate a plant, and the choice among them."""
