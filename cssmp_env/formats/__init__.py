"""Reading and writing instances.

`files.py` is the way in, and tells a file's format: our own `instance_json.py`, or the public
`knapsack_text.py` and `bmcp_text.py`. Beneath those, and for other files too, `storage.py` reads
and writes text, `documents.py` checks versioned JSON, and `numbers.py` reads numbers as people
write them.
"""
