"""A graph in Graphviz's DOT language, for Graphviz to lay out."""

from semcore.report.diagram.graph import Graph, Link
from semcore.report.markup import printable


def _quoted(text: str) -> str:
    for special, plain in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\n", "\\n")):
        text = text.replace(special, plain)
    return f'"{printable(text)}"'


def _edge(source: str, target: str, link: Link) -> str:
    if link.kind == "error":  # written backward, so that Graphviz puts the error after its variable
        source, target, options = target, source, ["dir=back"]
    else:
        options = [f"label={_quoted(link.text)}"] if link.text else []
    if link.kind in ("covariance", "variance"):
        options += ["dir=both", "constraint=false"]
    if link.fixed:
        options.append("style=dashed")
    return f"  {source} -> {target}" + (f" [{', '.join(options)}];" if options else ";")


def dot_text(graph: Graph) -> str:
    lines = ["digraph model {", "  rankdir=LR;", '  node [fontname="Helvetica"];', '  edge [fontname="Helvetica"];']
    if caption := "\n".join(filter(None, [graph.warning, *graph.captions])):
        lines.append(f"  label={_quoted(caption)};")
    ids = {name: f"v{k}" for k, name in enumerate(graph.variables, 1)}
    covarying = dict(ids)
    for name, variable in graph.variables.items():
        label = _quoted("\n".join([variable.title, *variable.details]))
        lines.append(f"  {ids[name]} [label={label}, shape={'ellipse' if variable.latent else 'box'}];")
        own = variable.own
        if own and own.kind == "error":
            covarying[name] = f"{ids[name]}_error"
            shape = "plaintext" if own.text else "circle, width=0.15"
            lines.append(f"  {covarying[name]} [label={_quoted(own.text)}, shape={shape}];")
        if own:
            lines.append(_edge(covarying[name], ids[name], own))
    lines += [_edge(ids[link.source], ids[link.target], link) for link in graph.paths]
    lines += [_edge(covarying[link.source], covarying[link.target], link) for link in graph.covariances]
    return "\n".join([*lines, "}\n"])
