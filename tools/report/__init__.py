"""What a collection or a scenario can give, for `ifsar info`."""

from tools.report.probes import without_scene
from tools.report.summary import Report, report_on, scene_width_m
from tools.report.text import describe

__all__ = ["Report", "describe", "report_on", "scene_width_m", "without_scene"]
