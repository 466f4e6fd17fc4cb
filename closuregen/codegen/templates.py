"""The Jinja environment. Templates get finished strings, and a missing one is an error."""

import functools

import jinja2

from closuregen.groundwork.seals import sealed


@functools.cache
def _environment(latex: bool) -> jinja2.Environment:
    # Braces, % and # are TeX's own, so its templates use other delimiters.
    delimiters = ("<%", "%>", "<<", ">>", "<#", "#>") if latex else ("{%", "%}", "{{", "}}", "{#", "#}")
    return jinja2.Environment(
        *delimiters,
        loader=jinja2.PackageLoader("closuregen_templates", ""),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, /, **values: object) -> str:
    """Fill in a file of `templates/`. A whole file, which has the banner, gets its checksum."""
    return sealed(_environment(".tex" in template).get_template(template).render(values))
