"""Figures of maps, variograms and cross-validation."""
