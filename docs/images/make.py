"""Regenerates the pictures of the README and the estimation guide, beside this file."""

import tempfile
from pathlib import Path

import blockflow as bf

here = Path(__file__).parent
loop = bf.load("duffing", variant="feedback")
loop.draw(here / "duffing.svg")
loop.run().plot().savefig(here / "duffing.png", dpi=120)

guide = (here.parent / "estimation.md").read_text(encoding="utf-8")
with tempfile.TemporaryDirectory() as folder:
    heater = Path(folder) / "heater.yaml"
    heater.write_text(guide.partition("```yaml\n")[2].partition("```")[0], encoding="utf-8")
    bf.load(heater, variant="rig+bias+preview").run().plot().savefig(here / "heater.png", dpi=120)
