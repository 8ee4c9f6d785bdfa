"""Structural models: the contract of a structure plugin."""

from pbee.structure.model import Modes, Pushover, Response, StructureModel

__all__ = ["Modes", "Pushover", "Response", "StructureModel"]
