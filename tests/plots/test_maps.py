import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from inlapy import InputError, plots

TABLE = pd.DataFrame({"region": [9161, 9162], "probability": [0.0, 1.0]})


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def outlines(**further):
    """The first has a hole that is wound like its outer ring, the second two parts, and the third no value."""
    shapes = [
        {"type": "Polygon", "coordinates": [square(0, 0, 3), square(1, 1, 1)]},
        {"type": "MultiPolygon", "coordinates": [[square(4, 0, 1)[::-1]], [square(4, 2, 1)]]},
        {"type": "Polygon", "coordinates": [square(6, 0, 1)]},
        None,
    ]
    columns = {"name": ["a", "b", "c", "d"], "code": ["09161", "09162", "09163", "09164"]} | further
    properties = pd.DataFrame(columns).to_dict("records")
    features = [{"type": "Feature", "properties": p, "geometry": g} for p, g in zip(properties, shapes, strict=True)]
    return {"type": "FeatureCollection", "features": features}


def colours(figure, *points):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    found = [pixels[round(y), round(x)] for x, y in figure.axes[0].transData.transform(points)]
    return [
        "white" if c.min() == 255 else "grey" if np.ptp(c) == 0 else "red" if c[0] > c[2] else "blue" for c in found
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_place_has_its_colour(tmp_path, encoding):
    (path := tmp_path / "map.geojson").write_text(json.dumps(outlines()), encoding=encoding)
    found = colours(plots.choropleth(TABLE, path), (0.5, 0.5), (1.5, 1.5), (4.5, 0.5), (4.5, 2.5), (6.5, 0.5))
    assert found == ["blue", "white", "red", "red", "grey"]


def test_the_last_fitted_year_is_the_default():
    later = TABLE.assign(probability=[1.0, 0.0], year=2021, forecast=True)
    table = pd.concat([TABLE.assign(year=2020, forecast=False), later])
    assert colours(plots.choropleth(table, outlines()), (0.5, 0.5)) == ["blue"]
    assert colours(plots.choropleth(table, outlines(), year=2021), (0.5, 0.5)) == ["red"]


def test_an_effect_is_mapped_by_its_index():
    effect = pd.DataFrame({"mean": [0.2, -0.2], "sd": 1.0}, pd.Index(["A", "B"], name="district"))
    assert colours(plots.choropleth(effect, outlines()), (0.5, 0.5), (4.5, 0.5)) == ["red", "blue"]


def test_two_properties_that_disagree_need_a_key():
    both = outlines(other=[9162, 9161, 1, 2])
    with pytest.raises(InputError, match=r"code, other .* different maps"):
        plots.choropleth(TABLE, both)
    assert colours(plots.choropleth(TABLE, both, key="other"), (0.5, 0.5)) == ["red"]


@pytest.mark.parametrize(
    ("table", "geojson", "options", "message"),
    [
        (TABLE.assign(region=[9161, 777]), outlines(), {}, "no outline for 777.*'code' matches 1 of 2"),
        (TABLE, outlines(), {"key": "cod"}, "Did you mean 'code'"),
        (TABLE, outlines(), {"value": "risk"}, "Unknown column 'risk'"),
        (pd.concat([TABLE.assign(sex="f"), TABLE.assign(sex="m")]), outlines(), {}, "one value of sex"),
        (TABLE, {"type": "Topology"}, {}, "TopoJSON"),
        (TABLE, {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[1, 2]]}}, {}, "feature 1"),
        (TABLE, "absent.geojson", {}, "absent.geojson"),
    ],
)
def test_bad_input_is_named(table, geojson, options, message):
    with pytest.raises(InputError, match=message):
        plots.choropleth(table, geojson, **options)
