"""A call's options, samples and targets, turned into checked arrays."""
