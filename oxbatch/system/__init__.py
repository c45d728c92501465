"""What is asked of the machine: files, storage, locks, threads and the terminal."""
