"""From the sources that a user names to the files of each recording."""
