"""Links that are known beforehand: their ends, filters, time course and result."""
