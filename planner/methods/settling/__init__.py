"""From the linear model's operation to one that holds with losses, and passes in simulation."""
