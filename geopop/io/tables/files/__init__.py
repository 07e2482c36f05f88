"""From the bytes or text of one format to rows of cells. `sheets.py` tells which format."""
