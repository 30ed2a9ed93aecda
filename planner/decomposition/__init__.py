"""How the model is solved: lazy constraints and generated columns, added from outside it."""
