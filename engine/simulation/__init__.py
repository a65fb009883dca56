"""Repeated sampling from a population whose truth is known, to measure each model's bias, error and coverage."""

from engine.simulation.designs import DESIGNS, Design
from engine.simulation.monte_carlo import simulate
from engine.simulation.result import Simulation

__all__ = ["DESIGNS", "Design", "Simulation", "simulate"]
