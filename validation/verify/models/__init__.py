"""One event in each model, and the checks that each model is right."""
