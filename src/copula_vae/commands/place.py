"""`copula-vae place`"""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from copula_vae.commands.terminal import progress_bar, say, show_table
from copula_vae.fieldwork.planning.layout_warnings import layout_warnings
from copula_vae.fieldwork.planning.placement.plan import Placement, place, refuse_existing
from copula_vae.fieldwork.planning.placement.search import STARTS
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting.bridge_figure import draw_placement


def run(arguments: Namespace) -> None:
    bridge = Bridge.from_file(arguments.bridge, needs_sensors=False)
    out = arguments.out or Path()
    if out.is_dir() or not out.suffix:
        out /= f"{arguments.bridge.stem}-placed.yaml"
    if not arguments.overwrite:
        refuse_existing(out)
    with progress_bar("Placing the sensors", STARTS) as advance:
        placement = place(
            bridge,
            arguments.sensors,
            keep=arguments.keep or arguments.keep is not None,
            avoid=arguments.avoid,
            among=bridge.sensors if arguments.among_listed else None,
            spacing=arguments.spacing,
            robust=arguments.robust,
            baseline_surveys=arguments.baseline_surveys,
            progress=advance,
        )
    placement.write(out, arguments.bridge, overwrite=arguments.overwrite)
    picture = out.with_name(f"{out.stem}-layout.png")
    draw_placement(placement, picture)

    _show_layout(placement)
    _show_worth(placement, len(bridge.sensors))
    for warning in layout_warnings(placement.bridge):
        say(f"Warning: {warning}", "yellow")
    if arguments.sensors < bridge.n_modes:
        say(
            f"Warning: {arguments.sensors} sensors are fewer than the {bridge.n_modes} modes, so "
            "shapes alone cannot tell every mode from the others. Take more if you can.",
            "yellow",
        )
    say(f"Wrote {out} and {picture}. Run `copula-vae check` on it to see what it will find.")


def _show_layout(placement: Placement) -> None:
    sensors = placement.bridge.sensors
    rows = [
        (s.name or "", replace(s, name=None).label, "kept" * (i < placement.n_kept), f"{error:.2%}")
        for i, (s, error) in enumerate(zip(sensors, placement.error_without, strict=True))
    ]
    title = f"{placement.bridge.name}: {len(sensors)} sensors"
    show_table(title, ("name", "place", "", "error if it is lost"), rows)


def _show_worth(placement: Placement, n_former: int) -> None:
    count = len(placement.bridge.sensors)
    rows = [(f"these {count}", f"{placement.errors[count]:.2%}")]
    rows += [
        (f"and one at {sensor.label}", f"{placement.errors[n]:.2%}")
        for n, sensor in enumerate(placement.further, count + 1)
    ]
    if placement.former_error is not None:
        rows.append((f"the file's own {n_former}", f"{placement.former_error:.2%}"))
    title = "The error to expect in the stiffness of a zone or a support (root mean square)"
    show_table(title, ("sensors", "error"), rows)
