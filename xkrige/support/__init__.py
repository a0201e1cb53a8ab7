"""What a sample or target stands for: a point, an average over a block, or a slope."""
