"""Draw the README's picture of other vehicles: `python -m benchmarks.gallery`."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import udaan_jax as uj
from udaan_jax.plots.film import still
from udaan_jax.plots.scene import scene_of

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "vehicles.png"
TITLES = {"team-rigid": "A shared load", "helicopter": "A helicopter", "fixed-wing": "A fixed wing"}


def main() -> None:
    figure = Figure((13, 3.5), layout="constrained")
    for ax, (name, title) in zip(figure.subplots(1, len(TITLES)), TITLES.items(), strict=True):
        frame = still(scene_of(uj.rollout(uj.load(name)), 120))
        ax.imshow(Image.open(io.BytesIO(frame)))
        ax.set_title(title)
        ax.set_axis_off()
    figure.savefig(PICTURE, dpi=120, bbox_inches="tight")


if __name__ == "__main__":
    main()
