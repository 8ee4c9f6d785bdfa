"""Draws pbee's own plots directly as SVG, because importing matplotlib and drawing with it takes longer than most runs.

A plot is written once, for matplotlib's `Axes`. `DirectAxes` has the members of that class which pbee's plots use.
"""
