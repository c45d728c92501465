"""One-file HTML pages that work offline."""
