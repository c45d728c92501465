"""From the time stamps in a file to evenly spaced samples."""
