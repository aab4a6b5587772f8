"""Plots, the HTML report and exports."""
