"""Compiled searches for the nearest samples."""
