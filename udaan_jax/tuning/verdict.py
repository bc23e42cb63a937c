"""Judging the evidence: which gains to return, and what to say of them."""

from udaan_jax.tuning.evidence import STRETCH, Evidence

_NARROW = 1.4  # a gain margin of under 3 dB is worth a word


def meets_margins(evidence: Evidence, delay_margin: float, gain_margin: float | None) -> bool:
    """Tell whether every corner and unseen flight is stable, with the margins asked for."""
    least, (low, high) = (
        min(evidence.delay_margin, evidence.corner_delay_margin),
        evidence.gain_margin,
    )
    return (
        least > 0 and least >= delay_margin and min(1 / max(low, 1e-9), high) >= (gain_margin or 1)
    )


def is_worse(
    after: Evidence, before: Evidence, delay_margin: float, gain_margin: float | None
) -> bool:
    """Compare by flights lost, then by margins met, then by stability, and only then by cost."""

    def rank(evidence: Evidence) -> tuple:
        meets = meets_margins(evidence, delay_margin, gain_margin)
        return evidence.diverged, not meets, evidence.corner_delay_margin == 0, evidence.cost

    return rank(after) > rank(before)


def describe(
    after: Evidence, before: Evidence, delay_margin: float, gain_margin: float | None, limit: str
) -> str:
    """Say whether the gains can be trusted. `limit` names what keeps them from being better."""
    least = min(after.delay_margin, after.corner_delay_margin)
    margins = f"a delay margin of {1e3 * least:.1f} ms ({1e3 * delay_margin:.1f} ms was asked)"
    if gain_margin:
        low, high = after.gain_margin
        margins += (
            f" and gain margins of {low:.2f} to {high:.2f} (a factor of {gain_margin:g} was asked)"
        )
    if meets_margins(after, delay_margin, gain_margin):
        sentences = [f"The margins are met, with {margins}. They are limited by {limit}."]
    else:
        state = f"The best gains found have {margins}" if least else "No stable gains were found"
        sentences = [
            f"The margins could not be met. {state}. The limit is {limit}.",
            "Allow more evaluations, ask for less margin, widen the bounds, or lower the delay, "
            "lag or uncertainty.",
        ]
    low, high = after.gain_margin
    if least and not gain_margin and (low > 1 / _NARROW or high < _NARROW):
        sentences.append(
            f"The actuators may be only {low:.2f} to {high:.2f} times as strong as modelled: "
            "ask for a gain_margin if they could stray further."
        )
    if before.corner_delay_margin == 0:
        sentences.append("The starting gains are unstable in some or all of the flights.")
    if after.diverged:
        sentences.append(
            f"{after.diverged} of {len(after.rmse)} unseen flights diverged. Do not fly this."
        )
    elif after.long_diverged:
        sentences.append(
            f"{after.long_diverged} flights diverged when flown {STRETCH} times as long."
        )
    if after.min_tension is not None and after.min_tension < 0:
        sentences.append(
            "In some flights the tension is negative, so a real cable would go slack: "
            'give "slack" a weight in tune.costs.'
        )
    if after.saturation_mean > 0.2:
        sentences.append(f"An actuator is at a limit {after.saturation_mean:.0%} of the time.")
    return " ".join(sentences)
