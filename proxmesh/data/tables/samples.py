"""The data sets that come with scikit-learn, as `sklearn:NAME`.

Its files are read directly where they are found: importing it takes longer than a small run.
"""

import importlib
import importlib.util
from pathlib import Path

import numpy as np

from proxmesh.data.tables.table import Table, row_numbers
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import suggestion

PREFIX = "sklearn:"

_CELL_TRAITS = (
    *("radius", "texture", "perimeter", "area", "smoothness", "compactness", "concavity"),
    *("concave points", "symmetry", "fractal dimension"),
)
#: The feature names, which scikit-learn keeps in its code and not in its files.
FEATURES = {
    "breast_cancer": [
        form.format(trait) for form in ("mean {}", "{} error", "worst {}") for trait in _CELL_TRAITS
    ],
    "diabetes": ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"],
    "digits": [f"pixel_{row}_{column}" for row in range(8) for column in range(8)],
    "iris": [f"{leaf} {side} (cm)" for leaf in ("sepal", "petal") for side in ("length", "width")],
    "wine": [
        *("alcohol", "malic_acid", "ash", "alcalinity_of_ash", "magnesium", "total_phenols"),
        *("flavanoids", "nonflavanoid_phenols", "proanthocyanins", "color_intensity", "hue"),
        *("od280/od315_of_diluted_wines", "proline"),
    ],
}


def read_sample(data: str) -> Table:
    name = data.removeprefix(PREFIX).strip().lower().replace("-", "_")
    if name not in FEATURES:
        raise InputError(f"{data} is not among scikit-learn's sets; {suggestion(name, FEATURES)}")
    names = (*FEATURES[name], "target")
    try:
        cells = _bundled(name)
    except (OSError, ValueError):
        cells = None
    if cells is None or cells.shape[1:] != (len(names),):
        loader = getattr(importlib.import_module("sklearn.datasets"), f"load_{name}")
        cells = np.column_stack(loader(return_X_y=True))
    return Table(data, names, cells, row_numbers(len(cells)), unit="row")


def _bundled(name: str) -> Array:
    package = importlib.util.find_spec("sklearn")
    if package is None or package.origin is None:
        raise InputError(f"{PREFIX}{name} needs scikit-learn; run `pip install scikit-learn`")
    folder = Path(package.origin).parent / "datasets" / "data"
    if name == "diabetes":
        raw = np.loadtxt(folder / "diabetes_data_raw.csv.gz")
        scaled = (raw - raw.mean(axis=0)) / raw.std(axis=0) / len(raw) ** 0.5
        return np.column_stack([scaled, np.loadtxt(folder / "diabetes_target.csv.gz")])
    if name == "digits":
        return np.loadtxt(folder / "digits.csv.gz", delimiter=",")
    file = "wine_data.csv" if name == "wine" else f"{name}.csv"
    return np.loadtxt(folder / file, delimiter=",", skiprows=1)
