"""Open data for any country. This is the only code that opens the network."""
