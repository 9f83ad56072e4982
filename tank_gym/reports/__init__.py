"""Results and episodes as tables, pages, plots and videos."""

from tank_gym.reports.plots import literal, plot_trajectories, save_figure

__all__ = ["literal", "plot_trajectories", "save_figure"]
