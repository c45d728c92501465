"""From raw samples to screened light, with the sensor's faults found and cut out."""
