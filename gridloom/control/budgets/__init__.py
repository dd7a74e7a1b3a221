"""Spending a budget where it pays most: what its use would earn, and its price in each plan."""
