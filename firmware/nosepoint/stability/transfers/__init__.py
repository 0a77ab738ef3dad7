"""Transfer limits: how much more can flow from a source into a sink, intact and after outages."""
