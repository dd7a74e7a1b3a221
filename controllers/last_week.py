"""A forecaster: demand is what it was a week before. The rest is left to `fitted`."""

import pandas as pd


class LastWeek:
    def predict(self, history, times):
        week_before = history.reindex(times - pd.Timedelta(days=7))
        if history.name.endswith(".demand_kw") and week_before.notna().all():
            return week_before.to_numpy()
        return None
