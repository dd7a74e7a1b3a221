"""Control strategies. They see measurements and forecasts, and know nothing of mosaik."""
