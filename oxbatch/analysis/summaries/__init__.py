"""What needs a whole recording: its events, its summary, and a monitor's agreement."""
