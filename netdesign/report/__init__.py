"""The report: `recommendation`, `sections` and `appendices` hold the words; `page` the page."""
