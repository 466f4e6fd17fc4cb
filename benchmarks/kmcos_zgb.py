"""The Ziff–Gulari–Barshad model in kmcos, as a script for the Python that has kmcos and gfortran.

It builds in the current folder. Its arguments are the side of the torus and the time, and it prints the seconds that
the run took and the density of oxygen at the end. Oxidation, which is instant in the model, has the rate 1e9.
"""

import os
import sys
import time

import kmcos
from kmcos.types import Action, Condition, Site


def build() -> None:
    project = kmcos.create_kmc_model("zgb")
    project.set_meta(author="closuregen", email="", model_name="zgb", model_dimension=2)
    for species in ("V", "C", "O"):
        project.add_species(name=species)
    project.add_layer(name="square").sites.append(Site(name="a", pos="0 0 0", default_species="V"))

    def add(before: str, after: str, step: tuple[int, int], rate: str) -> None:
        sites = [project.lattice.generate_coord(f"a.({x},{y},0).square") for x, y in ((0, 0), step)]
        project.add_process(
            name=f"process_{len(project.process_list)}",
            conditions=[Condition(coord=site, species=state) for site, state in zip(sites, before, strict=False)],
            actions=[Action(coord=site, species=state) for site, state in zip(sites, after, strict=False)],
            rate_constant=rate,
        )

    add("V", "C", (0, 0), "0.5")
    for x, y in ((1, 0), (0, 1)):
        add("VV", "OO", (x, y), "0.25")
        add("CO", "VV", (x, y), "1e9")
        add("OC", "VV", (x, y), "1e9")
    project.save_model()
    kmcos.compile(project)


def run(side: int, end: float) -> tuple[float, float]:
    from kmcos.run import KMC_Model

    model, start = KMC_Model(size=[side, side], print_rates=False, banner=False), time.process_time()
    while model.base.get_kmc_time() < end:
        model.do_steps(side * side // 10)
    seconds = time.process_time() - start
    return seconds, float(model.proclist.get_occupation()[model.proclist.o].sum())


if __name__ == "__main__":
    folder = os.path.abspath("zgb_local_smart")
    build()
    os.chdir(folder)
    sys.path.insert(0, folder)
    print(*run(int(sys.argv[1]), float(sys.argv[2])))
