"""A reader for each format. Each gives a `Catalog` of lazy arrays, and interprets nothing."""
