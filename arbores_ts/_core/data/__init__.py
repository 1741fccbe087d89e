"""The sites, and the weight of the input given the trees."""
