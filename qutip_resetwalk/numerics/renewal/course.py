"""Other names for :mod:`survival`."""

from .survival import LEFT, LOSING, SurvivalCurve, SurvivalCurves

__all__ = ["LEFT", "LOSING", "Course", "Courses"]
Course = SurvivalCurve
Courses = SurvivalCurves
