"""The commands that write equations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from closuregen.cli import groups as g
from closuregen.cli import options as o
from closuregen.cli.display import print_json, say, write
from closuregen.cli.output import Output, ResultOutput, formats
from closuregen.groundwork.errors import InputError
from closuregen.groundwork.seals import SEALED_ENDINGS

Notation = Annotated[
    str, typer.Option(metavar="NAME", help="The notation of the LaTeX: probabilities, brackets or ecology.")
]


def derive(
    *,
    deriver: g.Deriver,
    closure: o.Closure,
    open_: Annotated[bool, typer.Option("--open", help="Show the exact equations and what closes them.")] = False,
    reduced: o.Reduced = False,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="jax makes a .py file a JAX module.")] = None,
    parameters: Annotated[dict[str, Any], g.parameters("The parameters of a .ode or .xml file.")],
    densities: g.Densities,
    fragment: o.Fragment = False,
    parts: Annotated[
        str | None, typer.Option(metavar="A,B", help="Which of model, legend, open, closure and closed to show.")
    ] = None,
    equations: o.Equations = None,
    width: o.Width = None,
    notation: Notation = "probabilities",
    output: Annotated[Output, formats(SEALED_ENDINGS)],
) -> None:
    """Derive the closed equations, as text, as LaTeX, or for NumPy, JAX, C, R, MATLAB, XPPAUT or SBML."""
    from closuregen.codegen.headings import chosen_parts
    from closuregen.derivation.system import LatexOptions

    targets = _targets(output.paths, target, has_values=bool(parameters or densities))
    _check_notation(notation, output.paths)
    chosen = chosen_parts(parts.replace(" ", "").split(",")) if parts else None
    system = deriver.system(closure, reduced)
    indices = o.equations_from(equations, len(system.balances))
    in_latex = chosen or (["model", "legend", "open", "closure"] if open_ else None)
    layout: LatexOptions = {
        "fragment": fragment,
        "parts": in_latex,
        "equations": indices,
        "width": width,
        "notation": notation,
    }
    write(
        {
            path: system.content(path, target=name, parameters=parameters, initial=densities, **layout)
            for path, name in targets.items()
        }
    )
    if output.as_json:
        names = {"model": system.model.name, "graph": system.graph.name, "closure": system.closure}
        print_json(names | {"states": system.states, "variables": system.variables, "parameters": system.parameters})
    elif not output.paths:
        print(system.text(parts=chosen or (["open", "closure"] if open_ else ["closed"]), equations=indices))


def _targets(outputs: Sequence[Path], name: str | None, has_values: bool) -> dict[Path, str | None]:
    """The target of each file. `--target` holds for those that have its ending."""
    from closuregen.codegen.targets import target_named, target_of

    found = {path: target_of(path) for path in outputs}
    if name is not None:
        named = target_named(name)
        fitting = [path for path, target in found.items() if target and target.ending == named.ending]
        if not fitting:
            raise InputError(f"--target {name} needs a file to write, such as -o model{named.ending}")
        found |= dict.fromkeys(fitting, named)
    if has_values and all(target is None or target.name == "numpy" for target in found.values()):
        say("--set and --initial are not used: text, LaTeX and NumPy modules keep the parameters as symbols")
    return {path: target and target.name for path, target in found.items()}


def hierarchy(
    *,
    model: o.Model,
    graph: g.Graph,
    order: Annotated[int, typer.Option(metavar="N", help="The most sites in a pattern that gets an equation.")],
    fragment: o.Fragment = False,
    equations: o.Equations = None,
    width: o.Width = None,
    notation: Notation = "probabilities",
    output: Annotated[Output, formats([".tex"])],
) -> None:
    """Derive the exact, open equations of all connected patterns."""
    from closuregen.derivation import open_hierarchy

    _check_notation(notation, output.paths)
    exact = open_hierarchy.hierarchy(model, graph, order)
    indices = o.equations_from(equations, len(exact.patterns))
    write(
        {
            path: exact.content(path, fragment=fragment, equations=indices, width=width, notation=notation)
            for path in output.paths
        }
    )
    if output.as_json:
        names = {"model": exact.model.name, "graph": exact.graph.name, "order": exact.order}
        print_json(names | {"variables": exact.variables, "parameters": exact.parameters})
    elif not output.paths:
        print(exact.text(equations=indices))


def _check_notation(notation: str, outputs: Sequence[Path]) -> None:
    from closuregen.codegen.latex.notations import Probabilities, notation_named

    if notation_named(notation) is not Probabilities and not any(p.suffix.lower() == ".tex" for p in outputs):
        say("--notation is for LaTeX; to write some, add -o equations.tex")


def draw(graph: o.GraphName, closure: o.Closure, output: ResultOutput) -> None:
    """Draw a cluster, its neighbours and the copies that close it."""
    from closuregen.studies import drawing

    output.show(drawing.draw(graph, closure))
    if not (output.paths or output.as_json):
        say("for the picture, add -o cluster.png")


def regenerate(
    check: Annotated[bool, typer.Option("--check", help="Write nothing, and exit with 1 if a file differs.")] = False,
    folder: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder with a catalogue.toml.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Also replace listed files that were edited.")] = False,
    as_json: o.Json = False,
) -> None:
    """Rewrite generated/ from its catalogue."""
    from closuregen.studies import catalogue

    folder = folder or catalogue.default_folder()
    files = catalogue.differences(folder) if check else catalogue.regenerate(folder, force=force)
    if as_json:
        print_json({"files": {path.name: status for path, status in files.items()}})
    else:
        print("\n".join(f"{path}: {status}" for path, status in files.items()) or f"{folder} is up to date")
    if check and files:
        say("to mend them, run: closuregen regenerate")
        raise typer.Exit(1)
    if any(status.endswith(catalogue.FORCE_ADVICE) for status in files.values()):
        raise typer.Exit(1)
