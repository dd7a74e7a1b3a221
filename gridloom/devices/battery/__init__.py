"""Stationary batteries, with their packs and their ageing."""
