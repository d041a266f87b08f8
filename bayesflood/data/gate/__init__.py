"""The one gate: what a table of floods or sites means, whether it came from a file or from Python.

A format, or ``frames.py`` for Python's containers, makes `Contents` (``contents.py``). A plain table gets there through
``floods.py``, which calls on ``headings.py``, ``summaries.py``, ``layouts.py``, ``levels.py`` and ``years.py``; a dated
series goes on to ``series.py``, with ``incomplete.py`` or ``minima.py``. Then ``assembly.py`` joins and checks the
tables, with ``conversion.py``, ``declared.py``, ``sites.py``, ``layers.py``, ``site_ids.py``, ``codes.py``,
``flags.py`` and ``doubts.py``. Read them in that order.

``cells.py``, ``numbers.py``, ``dates.py`` and ``units.py`` read cells as people write them. The ``usgs`` modules know
that agency's tables, which come as files and as DataFrames.
"""
