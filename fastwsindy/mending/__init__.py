"""What an instrument spoils, put right before it is used: single points, and whole frames."""
