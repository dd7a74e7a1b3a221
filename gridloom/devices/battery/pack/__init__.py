"""A battery in detail: modules, cells and heat."""
