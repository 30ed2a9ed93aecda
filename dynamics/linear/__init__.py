"""The models without limits: the paper's closed form, its tangent, and every unit's own lag."""
