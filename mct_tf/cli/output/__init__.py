"""Results as tables, CSV files and HTML reports."""
