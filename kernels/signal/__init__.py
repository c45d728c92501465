"""General signal processing: filters, resampling, spectra, peaks and moving statistics."""
