"""Run records, plots and exports."""
