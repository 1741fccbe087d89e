"""The tidy table of `summarise`, for one run or several."""
