"""Censuses and tables of rates, for projections."""
