"""The one integrator. It knows no device by name."""
