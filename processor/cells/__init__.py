"""Raw bursts to calibrated, geolocated single-look cells."""
