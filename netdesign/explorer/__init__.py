"""A local page on which a planner edits a network, and sees at once what each change is worth."""
