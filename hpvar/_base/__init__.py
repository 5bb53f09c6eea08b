"""What every layer uses: errors, checks, labelled arrays, progress, limits, and output."""
