"""How wrong each model is, over random operating points."""
