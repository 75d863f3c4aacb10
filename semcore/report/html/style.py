"""The style sheets of the HTML report."""

# Shared with notebooks, so it touches nothing outside the report and keeps the theme's colours.
TABLES = """
.semcore .scroll { overflow-x: auto; max-width: 100%; margin: .6em 0 1em; }
.semcore table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0; width: auto; }
.semcore th, .semcore td { padding: .18em .65em; text-align: right; vertical-align: top; white-space: nowrap; }
.semcore .left { text-align: left; }
.semcore .prose { text-align: left; white-space: normal; }
.semcore .meaning { text-align: left; white-space: normal; opacity: .75; }
.semcore thead th { border-bottom: 1px solid #888; }
.semcore .section th { padding-top: .7em; border-bottom: 1px solid #8884; }
.semcore .warning { border-left: 4px solid #b3261e; background: #b3261e18; padding: .5em .8em; margin: .5em 0; }
.semcore summary { cursor: pointer; font-weight: 600; margin: .6em 0; }
.semcore p, .semcore h1, .semcore h3, .semcore summary { overflow-wrap: anywhere; }
"""

PAGE = """
body { font: 15px/1.45 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 62em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; white-space: pre-line; }
h2 { font-size: 1.25em; margin-top: 2em; padding-bottom: .2em; border-bottom: 1px solid #ccc; }
h3 { font-size: 1em; margin-bottom: .2em; }
nav a { margin-right: .7em; color: #1a55a0; white-space: nowrap; }
table { font-size: .93em; }
caption { text-align: left; font-weight: 600; white-space: nowrap; padding: 0 .65em .2em; }
blockquote { margin: 1em 0; padding: .1em 1em; background: #f2f4f7; }
figure { margin: 1em 0; overflow-x: auto; }
figure svg { display: block; margin: auto; max-width: 100%; height: auto; }
.note, footer { color: #555; font-size: .93em; }
footer { margin-top: 3em; }
.matrices { display: flex; flex-wrap: wrap; gap: 0 2.5em; }
.matrices th { font-weight: 400; font-style: italic; }
.free { font-weight: 600; }
.fixed { color: #6b6b6b; }
.semcore .heat { font-size: .85em; print-color-adjust: exact; -webkit-print-color-adjust: exact; }
.semcore .heat th { font-weight: 400; vertical-align: middle; }
.semcore .heat td { width: 3.2em; min-width: 3.2em; height: 2.1em; padding: 0; text-align: center;
  vertical-align: middle; border: 1px solid #fff; }
.semcore .heat .foot th { vertical-align: top; text-align: center; padding: .4em 0; }
.heat .turned { writing-mode: vertical-rl; }
.semcore .dense { font-size: .75em; line-height: 1.2; }
.semcore .dense td { width: 1.6em; min-width: 1.6em; height: 1.6em; }
@media screen and (max-width: 44em) {
  figure svg { max-width: 36em; }
  .fit tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #ddd; }
  .fit thead, .fit td:empty { display: none; }
  .fit td:first-child { font-weight: 600; }
  .fit .meaning { flex-basis: 100%; }
}
@media print {
  body { margin: 0; max-width: none; font-size: 10pt; }
  nav { display: none; }
  figure svg { max-height: 22cm; }
  h2, h3 { break-after: avoid; }
  tr, figure, .matrices .scroll { break-inside: avoid; }
}
"""
