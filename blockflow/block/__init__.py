"""The block interface: parameters, ports, the context, and the objects that wires can carry."""
