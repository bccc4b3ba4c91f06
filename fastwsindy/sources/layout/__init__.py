"""Works out, from a catalog, which arrays are fields and what their axes and steps are."""
