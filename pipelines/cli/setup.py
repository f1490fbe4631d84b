"""`init`."""

import click

from ...sources.registry import BUILT_IN
from ..config.scaffold import write_settings_files


def init() -> None:
    for path, is_new in write_settings_files(BUILT_IN).items():
        click.echo(f"{'Wrote' if is_new else 'Kept '} {path}")
    click.echo("Put your keys in secrets.toml, then run `usagehouse check`.")
