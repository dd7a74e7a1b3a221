"""What a controller may believe about loads, weather and prices that are not yet published."""
