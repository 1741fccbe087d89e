"""Who is analysed: names, ploidy, ages and populations."""
