"""Write docs/gallery.md and its pictures, by running the bundled diagrams. Each is described by its opening comment."""

import io
import itertools
from pathlib import Path

from PIL import Image

import blockflow as bf

DOCS = Path(__file__).parent
SECTIONS = {
    "Mechanics": "bouncing_ball stick_slip pendulum cart_pole",
    "Process control": "thermostat cascade wood_berry cstr polymerization",
    "Vehicles": "cruise car",
    "Signals": "mains_hum",
    "Learning the plant": "duffing van_der_pol four_tank swing_up",
}
# Where the diagram's first variant is not the one to show.
VARIANTS = {"duffing": "feedback", "four_tank": "feedback"}
INTRODUCTION = """\
# Gallery

<!-- Written by `python docs/make_gallery.py`. Edit the diagrams' opening comments, not this page. -->

These diagrams come with Blockflow. Run one by its name, or copy its file as a start for your own.
"""


def page() -> str:
    parts = [INTRODUCTION]
    for title, names in SECTIONS.items():
        parts += [f"## {title}\n", *map(_entry, names.split())]
    return "\n".join(parts)


def picture(name: str) -> bytes:
    """With few colours, which makes the file a third of the size."""
    full, small = io.BytesIO(), io.BytesIO()
    bf.load(name, variant=VARIANTS.get(name)).run().plot().savefig(full, dpi=90)
    Image.open(full).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
    return small.getvalue()


def _entry(name: str) -> str:
    lines = (DOCS.parent / "diagrams" / f"{name}.yaml").read_text(encoding="utf-8").splitlines()
    about = "\n".join(line[2:] for line in itertools.takewhile(lambda line: line.startswith("# "), lines))
    title, variant = bf.load(name).name, f" --variant {VARIANTS[name]}" if name in VARIANTS else ""
    return (
        f"### {title}\n\n{about}\n\n[{name}.yaml](../diagrams/{name}.yaml) runs with `blockflow sim "
        f"{name}{variant}`.\n\n"
        f"![The plot of: {title}](gallery/{name}.png)\n"
    )


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    for diagram in " ".join(SECTIONS.values()).split():
        (DOCS / "gallery" / f"{diagram}.png").write_bytes(picture(diagram))
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")
