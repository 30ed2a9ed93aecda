"""How long an island lasts on its fuel and stored energy."""
