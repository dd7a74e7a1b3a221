"""What the plant does by itself in each step, with or without a controller."""
