"""Greeks: by formula, by finite differences, or by Malliavin weights."""
