"""Random numbers, linear algebra, kernel inputs and backends. Nothing here knows an instrument."""
