"""`splitmc export`: a run's result for other programs."""

import warnings
from pathlib import Path

import click

from splitmc.cli.received import away_from_settings
from splitmc.errors import ConvergenceWarning


@click.command("export")
@click.argument("run", metavar="RUN.nc", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--contrast",
    type=float,
    metavar="FACTOR",
    help="EIT, but not a series: an inclusion lies below or above the background by more than this "
    "factor.  [default: the run's own, which its page states]",
)
@click.option(
    "--quantity",
    type=click.Choice(["probability", "nearby", "amplitude"]),
    help="MEG: the map in .stc and NIfTI. nearby is the probability of a patch within 10 mm.  "
    "[default: amplitude for parcels, probability for patches]",
)
@click.option("--force", is_flag=True, help="Replace an existing file.")
def command(
    run: Path, file: Path, contrast: float | None, quantity: str | None, force: bool
) -> None:
    """Write a run's result for other programs. The suffix of FILE picks the format.

    \b
    .npz, .mat   means, standard deviations and quartiles; for EIT, 256 x 256 images
                 or, of a series, 64 x 64 images of every frame
    .vtu         a triangle mesh with its values, for ParaView
    .csv         the parcels or groups, most probable first; of an EIT series,
                 the breaths and NAME-curve.csv, or without breaths the curve
    .stc         one MEG map on the cortex for MNE, as NAME-lh.stc and NAME-rh.stc
    .func.gii    all MEG maps on the cortex; lh or rh in the name picks one side
    .nii(.gz)    one MEG map in a volume

    \b
    Examples:
      splitmc export tank.nc tank.mat --contrast 2
      splitmc export visual.nc parcels.csv
      splitmc export visual.nc visual.stc --quantity probability
      splitmc export chest.nc breaths.csv
    """
    run, file = away_from_settings(run, file)
    from splitmc.reporting import export

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        written = export(run, file, contrast=contrast, quantity=quantity, force=force)
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    for path in written:
        click.echo(f"Wrote {path}")
