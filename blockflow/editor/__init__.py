"""The editor in the browser. The diagram's text is all its state, and each edit is a change to that text.

workspace: the open files, with undo, saving and recovery. editing: from a gesture to new text.
scene, forms, diagnosis: what the page shows of a text. running: the worker process. server, gate: HTTP.
static: the page.
"""
