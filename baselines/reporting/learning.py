"""The learning curve."""

import pandas as pd
from matplotlib.figure import Figure

from baselines.reporting.figures import colours, literal, new_figure


def plot_learning(
    curve: pd.DataFrame, references: dict[str, float], name: str, title: str, currency: str = "€"
) -> Figure:
    """The `curve` and `references` of a `EuroCallback`: in whole, and close to the best controllers."""
    figure, panels = new_figure(rows=1, columns=2, size_in=(10, 3.8))
    colour = colours([name, *references]) | {"bound": "k"}
    if "dadp" in references:
        label = "Validation cost (€ a house and episode)"
    elif "sddp" in references:
        label = "Validation cost (€ an episode)"
    else:
        label = "Cost on the training days (€ a day)"
    for axes in panels:
        axes.plot(curve["steps"] / 1e6, curve["cost"], ".-", color=colour[name], lw=2, label=name)
        for other, cost in references.items():
            axes.axhline(cost, color=colour[other], ls=":" if other == "bound" else "--", lw=1.2, label=other)
        axes.set(
            xlabel="Training steps (millions)",
            ylabel=literal(label.replace("€", currency)),
        )
    best = min(*references.values(), curve["cost"].min())
    # The close-up shows the curve's best, and every reference but the dearest.
    near_references = sorted(references.values())[: max(len(references) - 1, 1)]
    span = 1.6 * (max(*near_references, curve["cost"].min()) - best) + 1e-3
    panels[1].set(ylim=(best - 0.05 * span, best + span), title="Close up")
    panels[0].set_title(literal(title))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
