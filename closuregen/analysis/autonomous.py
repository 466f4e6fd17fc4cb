"""Which systems have a long run that can be analysed."""

from closuregen.groundwork.errors import InputError
from closuregen.runtime.loading import SystemLike, as_ode, unreduced
from closuregen.runtime.ode_system import ODESystem


def autonomous_ode(system: SystemLike) -> ODESystem:
    """A system with all its variables, once it is known to state its reactions and not to depend on the time."""
    ode = as_ode(unreduced(system))
    if ode.depends_on_time:
        raise InputError(
            f"the equations of {ode.closure} depend on the time, so they have no steady states or thresholds; "
            "follow them with solve, or take the line 'time: ...' out of the model to hold the time as a parameter"
        )
    if ode.reactions is None or ode.conserved_sums is None:
        remedy = f"make it anew with: {ode.command} -o FILE.py" if ode.command else "derive it again"
        raise InputError(
            f"the long run is worked out from a module's REACTIONS and CONSERVED, which this one lacks, as all of "
            f"format 1 do; {remedy}"
        )
    if ode.changing_edges and not ode.first_edges:
        raise InputError("the long run is sought from a graph that has edges; start from one, or use solve")
    return ode
