"""From files and groups that each hold a part of a record to one catalog of all of it."""
