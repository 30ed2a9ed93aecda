"""The paper's methods, as the paper has them."""
