"""Missions of ground stations: QGroundControl's .plan and Mission Planner's .waypoints."""

from udaan_jax.files.missions.formats import is_mission
from udaan_jax.files.missions.legs import read_mission

__all__ = ["is_mission", "read_mission"]
