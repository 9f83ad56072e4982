"""Results and episodes as tables, pages, plots and videos."""
