"""Recover a photograph from a quarter as many hashed Hadamard measurements as it has pixels.

The photograph comes with scikit-learn: flower.jpg, from vultilion on Flickr, under CC BY 2.0.

python examples/photograph.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.datasets import load_sample_image

import gpusketch as gs


def photograph(shrink):
    """A grey square in [0, 1], of 384 / ``shrink`` pixels a side."""
    square = load_sample_image("flower.jpg")[40:424, 120:504].mean(axis=2) / 255
    return square.reshape(384 // shrink, shrink, -1, shrink).mean(axis=(1, 3))


def reconstructions(image):
    """The adjoint of the measurements at its best scale, and the result of basis pursuit."""
    sketch = gs.HashedHadamard(image.size, image.size // 4)
    y = sketch.apply(image.ravel())
    result = gs.recover(sketch, y, basis="dct", image_shape=image.shape, tolerance=1e-3)
    if not result.converged:
        raise RuntimeError(result.message)
    linear = sketch.adjoint(y).reshape(image.shape)
    return linear * np.vdot(linear, image) / np.vdot(linear, linear), result.x.reshape(image.shape)


def psnr(estimate, image):
    return -10 * np.log10(np.mean((estimate - image) ** 2))


def main(folder, shrink=1):
    from matplotlib.figure import Figure
    from PIL import Image

    image = photograph(shrink)
    linear, sparse = reconstructions(image)
    pictures = {
        f"{image.size:,} pixels": image,
        f"Adjoint: {psnr(linear, image):.1f} dB": linear,
        f"Basis pursuit: {psnr(sparse, image):.1f} dB": sparse,
    }
    figure = Figure(figsize=(8, 2.95), layout="constrained")
    for (title, picture), axes in zip(pictures.items(), figure.subplots(1, 3), strict=True):
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
        axes.set_axis_off()
        print(title)
    figure.savefig(path := folder / "photograph.png", dpi=90)
    with Image.open(path) as drawn:
        drawn.convert("L").save(path)  # Grey takes less than half the bytes.


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
