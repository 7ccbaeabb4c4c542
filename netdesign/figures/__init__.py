"""Maps and charts of plain data, drawn as SVG for the page or by matplotlib."""
