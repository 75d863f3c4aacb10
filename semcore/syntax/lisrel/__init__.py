"""The LISREL matrix language, which `parser` reads.

`commands`, `inputs` and `element_lists` read the text. `data` holds a group's data. MO makes the `matrices`, `editor`
changes them, and `table_builder` turns them into a parameter table, with the help of `scales`.
"""
