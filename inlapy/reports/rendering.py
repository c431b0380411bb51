"""The templates, which escape every value that they are given."""

import base64
import hashlib
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from inlapy.reports.estimates import Estimate
from inlapy.reports.headings import heading
from inlapy.support.version import __version__

TEMPLATES = Path(__file__).parent / "templates"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def shown(value: object) -> str:
    """A table's cell: four significant digits, whole numbers in full, and nothing for a missing value."""
    if value is None or value is pd.NA or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


def unbroken(text: str) -> Markup:
    """Escaped, and with each period such as 2013-17 kept on one line."""
    return Markup(re.sub(r"\b\d{4}-\d{2,4}\b", r'<span class="period">\g<0></span>', str(escape(text))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (TEMPLATES / "index.js").read_text(encoding="utf-8")
    # A page's security policy lets this one script run, and lets nothing be fetched.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.filters["shown"] = shown
    environment.filters["unbroken"] = unbroken
    environment.filters["plain"] = heading
    environment.tests["estimate"] = lambda value: isinstance(value, Estimate)
    environment.globals.update(version=__version__, script=script, script_digest=digest)
    return environment
