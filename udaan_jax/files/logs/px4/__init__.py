"""The meaning of PX4's topics, whether they come from a ULog or were exported as CSV."""

from udaan_jax.files.logs.px4.signals import TOPICS, read_topics
from udaan_jax.files.logs.px4.topics import Topics, takeoff_time

__all__ = ["TOPICS", "Topics", "read_topics", "takeoff_time"]
