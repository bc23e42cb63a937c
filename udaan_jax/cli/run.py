"""Fly a scenario once, and write flight.csv, summary.json and report.html."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np

from udaan_jax.cli import outputs, stability, terminal
from udaan_jax.files.scenario import load
from udaan_jax.planning.planner import planned_if_needed
from udaan_jax.simulation import Flight, Scenario, rollout
from udaan_jax.tuning import Analysis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "run")


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    with outputs.locked_folder(arguments, "flight.csv", "summary.json", "report.html") as folder:
        scenario = planned_if_needed(scenario)
        flight = jax.device_get(rollout(scenario))
        terminal.show(repr(flight))
        analysis = stability.check(scenario)  # after the scores, as it is slow for a large team
        if flight.diverged:
            terminal.say(
                "warning: The flight diverged. From then on, its last valid sample repeats."
            )
        title = scenario.name or outputs.scenario_name(arguments)

        def report(file: Path) -> None:
            from udaan_jax.plots.reports import flight_report

            flight_report(flight, title, scenario, analysis).save(file)

        summary = _summary(scenario, flight, analysis)
        folder.write(
            {
                "flight.csv": flight.save,
                "summary.json": lambda file: outputs.write_json(file, summary),
                "report.html": report,
            }
        )
    return 0


def _summary(scenario: Scenario, flight: Flight, analysis: Analysis | None) -> Mapping[str, object]:
    error = np.linalg.norm(flight.error, axis=-1)
    margins = ("stable", "disk_margin", "delay_margin", "gain_margin", "phase_margin")
    return {
        "rmse": flight.rmse,
        "diverged": flight.diverged,
        "largest_error": error.max(),
        "final_error": error[-1],
        "min_tension": flight.min_tension,
        "duration": scenario.duration,
        "dt": scenario.dt,
    } | {name: getattr(analysis, name, None) for name in margins}
