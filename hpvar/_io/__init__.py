"""File readers.

A file becomes a `grid.Grid` of cells (`text`, `excel`, `parquet`), in which a reader finds its
header and cuts out a `table.Table`. The table's columns parse as `numbers` or `dates`, and know
where each cell came from, so that every message can point at one.
"""
