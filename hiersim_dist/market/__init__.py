"""From the quotes of a market file to the model's curves and parameters."""
