"""The text report of a model's identification."""

from semcore.inference.identifiability import Structure
from semcore.model.table import ParameterTable
from semcore.report.text.layout import heading, paragraph, table


def structure_text(structure: Structure, model: ParameterTable, title: str = "") -> str:
    df = structure.moments - structure.parameters
    lines = [title, ""] if title else []
    if structure.trade_offs:
        lines.append("The model is NOT identified." + (" It has more parameters than moments." if df < 0 else ""))
    else:
        lines.append("The model is identified." + (" It is saturated, so its fit cannot be tested." if df == 0 else ""))
    counts = {
        "Groups": model.n_groups,
        "Observed variables": len(model.observed),
        "Latent variables": len(model.latent),
    }
    counts |= {"Moments": structure.moments, "Free parameters": structure.parameters, "Degrees of freedom": df}
    lines += ["", *table([name, str(count)] for name, count in counts.items())]
    if model.fixed_x:
        lines += paragraph("The moments of the fixed predictors count as neither moments nor parameters.")
    if model.latent_products:
        lines += paragraph("Latent products are not counted: higher moments identify them if the rest is identified.")
    if structure.scales:
        lines += heading("Scales of the latent variables") + table(structure.scales.items(), left=2)
    if structure.trade_offs:
        lines += heading("Parameters that cannot be told apart")
        lines += [line for found in structure.trade_offs for line in paragraph(str(found), "- ")]
    return "\n".join(lines)
