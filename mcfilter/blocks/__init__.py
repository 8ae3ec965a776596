"""What filters are built from: their interface, the model as they see it, schemes, updates, points and clouds."""
