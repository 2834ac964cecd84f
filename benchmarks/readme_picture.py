"""Draw docs/overview.png, the README's picture, from simulated data: python benchmarks/readme_picture.py"""

from io import BytesIO
from pathlib import Path

import holoviews as hv
import numpy as np
from PIL import Image

import noisecorr as nc

PICTURE = Path(__file__).parents[1] / "docs" / "overview.png"
HEIGHT, GAP = 360, 30


def drawn(plot: hv.Element) -> Image.Image:
    file = BytesIO()
    hv.render(plot, backend="matplotlib").savefig(file, dpi=200, bbox_inches="tight")
    image = Image.open(file).convert("RGB")
    return image.resize((image.width * HEIGHT // image.height, HEIGHT), Image.Resampling.LANCZOS)


def main() -> None:
    responses, _ = nc.simulate(neurons=30, conditions=12, trials=20, signal=2.5)
    fit = responses.wishart.fit(progress=False)
    recorded = fit.wishart.predict()
    kinds = ["fisher_information", "linear_fisher_information", "shuffled_fisher_information"]
    between = fit.wishart.predict(direction=range(0, 360, 3), quantities=kinds, interval=0.9)
    one = recorded.sel(direction=90)
    loading = np.linalg.eigh(one.noise_correlation.values)[1][:, -1]  # sorting by it brings like neurons together
    plots = [
        nc.plot.ellipses(recorded, responses),
        nc.plot.correlation(one.assign_coords(loading=("neuron", loading)), order="loading"),
        nc.plot.fisher(between),
    ]
    panels = [drawn(plot.opts(fig_inches=3.6 + (i == 2), backend="matplotlib")) for i, plot in enumerate(plots)]
    picture, left = Image.new("RGB", (sum(panel.width + GAP for panel in panels) - GAP, HEIGHT), "white"), 0
    for panel in panels:
        picture.paste(panel, (left, 0))
        left += panel.width + GAP
    picture.save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE.name}: {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
