"""Regenerates the README's drawing and plot, beside this file."""

from pathlib import Path

import blockflow as bf

here = Path(__file__).parent
loop = bf.load("duffing", variant="feedback")
loop.draw(here / "duffing.svg")
loop.run().plot().savefig(here / "duffing.png", dpi=120)
