"""A diagram as a control engineer would sketch it.

netlist: what is on each sheet. flow: which way each part faces, and its column. rows: which parts line up.
symbols: what each looks like. placement: where. routing: the wires. cuts: those that give way to tags.
layout: all of these in turn, for a page. output: the page as a file.

Lengths are in cells of the grid that wires run on, and y points down.
"""
