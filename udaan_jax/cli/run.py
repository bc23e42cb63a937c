"""Fly a scenario once, and write flight.csv, summary.json and report.html."""

import argparse
from collections.abc import Mapping

import jax
import numpy as np

from udaan_jax.cli import outputs, stability, terminal
from udaan_jax.files.scenario import load
from udaan_jax.simulation import Flight, Scenario, rollout
from udaan_jax.tuning import Analysis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "run")


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    table, summary, report = outputs.output_files(
        arguments, "flight.csv", "summary.json", "report.html"
    )
    flight = jax.device_get(rollout(scenario))
    analysis = stability.check(scenario)
    flight.save(table)
    outputs.write_json(summary, _summary(scenario, flight, analysis))
    terminal.show(repr(flight))
    if flight.diverged:
        terminal.say("warning: The flight diverged. From then on, its last valid sample repeats.")

    from udaan_jax.plots.reports import flight_report

    title = scenario.name or outputs.scenario_name(arguments)
    flight_report(flight, title, scenario, analysis).save(report)
    terminal.show(f"Wrote {table}, {summary.name} and {report.name}.")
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
