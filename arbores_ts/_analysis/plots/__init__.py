"""The plots, and the report that holds them."""
