"""What the report shows of each point, as data that the browser draws."""
