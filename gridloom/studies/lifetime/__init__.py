"""A battery's whole life: the data replayed year after year, with ageing fed back."""
