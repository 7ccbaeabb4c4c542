"""The report and its figures.

`findings` holds what a run found. `charts` and `maps` describe each figure once, as the plain data
of `figures`; `svg` draws it for the page and `axes` on matplotlib. `recommendation`, `sections`
and `appendices` hold the words, and `page` fills the template. A run never imports matplotlib.
"""
