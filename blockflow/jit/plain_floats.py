"""Letting the Python engine run a simple block function on plain floats, which are quicker than NumPy's."""

from blockflow.jit.linking import Function


def entrywise(function: Function) -> Function:
    """Promise that a block's function only indexes the arrays in `c`, or takes their length.

    It may then be given memoryviews in their place. So it must keep its state in arrays, and neither divide
    by a signal nor raise one to a power, since Python's floats raise errors where NumPy's give infinity.
    """
    vars(function)["is_entrywise"] = True
    return function
