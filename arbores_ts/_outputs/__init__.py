"""What a run leaves behind: tree sequences, and the folder that holds them."""
