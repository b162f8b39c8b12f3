"""Users' tables: ``reader.read_table`` reads them all, and ``dates.parse_date`` a single date."""
