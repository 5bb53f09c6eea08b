"""What every layer uses: errors, checks, labelled arrays, progress, timings and limits."""
