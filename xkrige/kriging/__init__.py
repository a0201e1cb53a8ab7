"""Kriging itself: arrays in, arrays out."""
