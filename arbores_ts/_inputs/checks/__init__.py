"""What looks wrong in data that were read rightly."""
