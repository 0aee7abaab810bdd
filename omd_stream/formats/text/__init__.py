"""The parser of text tables. `table.py` takes a text through four steps.

1. From bytes to lines: `encoding`.
2. From the first lines to a `layout`: what parts the cells (`mending`, `cells`), where the rows start, what
   the columns are called (`headings`) and what the lines above them have `stated`.
3. From lines to numbers: `rows`.
4. From rows to series, where a row is not one sample of every channel: `table` itself, and `turns`.

Time and channels are then told apart as in any other format, by `formats.selection`.
"""
