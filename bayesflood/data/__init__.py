"""Annual maximum floods: the `Record` of one site, the `Network` of many, and `read`, which makes one from files.

Start with ``network.py``, which makes both classes, and ``_held.py``. Every table enters through ``gate/``, which ends
in ``checks.py``, and ``observations.py`` turns the checked tables into what a likelihood sees.
``geometry.py`` gets positions from the sites table, and ``formula.py`` regression terms, with ``classes.py``,
``group_terms.py`` and ``splines.py``. ``gridded.py`` converts to and from xarray, and ``readers/`` reads files.
``dated.py`` keeps a daily or finer series whole, for peaks over a threshold.
``kinds.py`` says whether the values are flows or levels, and maxima or minima.
"""

from bayesflood.data.network import Network, Record
from bayesflood.data.readers import read

__all__ = ["Network", "Record", "read"]
