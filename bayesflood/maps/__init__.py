"""Results as a layer for a GIS, with one feature for each site.

`_calls.py` is the entry. `_columns.py` turns a table into a row for each site, `layer.py` finds each site's shape, and
`_writing.py` makes a GeoDataFrame or a file of the two. Layers come in through `bayesflood.data`.
"""

from bayesflood.maps._calls import to_geodataframe, write_map
from bayesflood.maps._writing import write_layer

__all__ = ["to_geodataframe", "write_layer", "write_map"]
