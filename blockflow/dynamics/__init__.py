"""Plants given by two functions, of which the engine's steps and the controllers' rollouts are both made."""

from blockflow.dynamics.base import DynamicsBlock, Equations

__all__ = ["DynamicsBlock", "Equations"]
