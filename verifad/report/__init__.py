"""The report: sections as data, and writers for the terminal, Markdown, HTML and JSON."""
