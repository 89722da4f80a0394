"""The public functions, which join runs, comparisons and reports."""
