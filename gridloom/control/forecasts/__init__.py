"""What a controller may believe about loads, weather and prices that are not yet published."""

from gridloom.control.forecasts.base import Forecast

__all__ = ["Forecast"]
