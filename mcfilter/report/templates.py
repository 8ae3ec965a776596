"""Filling in a page. Every value is escaped, so that users' names stay text."""

from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import jinja2
from markupsafe import Markup


def own_file(name: str) -> Markup:
    return Markup((resources.files("mcfilter.report") / name).read_text("utf-8"))


def rendered(template: Traversable, **values: Any) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template.read_text("utf-8")).render(style=own_file("page.css"), **values)
