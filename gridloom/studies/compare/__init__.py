"""Controllers on the same plant and data, against the clairvoyant bound."""
