"""The paper's charts, from the numbers of all surfaces."""

from matplotlib.figure import Figure

_LABELS = {"e_F": "$e_F$", "e_l2": r"Generalisation error $e_{\ell^2}$"}


def draw_charts(results, folder):
    figure, (exact, refined) = _row()
    _curves(exact, results.get("sphere", {}).get("exact", {}), "Level", "$L^2$ error")
    _curves(refined, _gather(results, "self"), "Level", "Mean $L^2$ distance from the finest")
    exact.set_title("Sphere, exact solution")
    refined.set_title("Self-convergence, p = 2")
    figure.savefig(folder / "convergence.png", dpi=90)

    for study, label in (("ranks", "Rank"), ("amplitudes", "Amplitude")):
        figure, row = _row()
        for axes, kind in zip(row, _LABELS, strict=True):
            for sampler, style in (("Monte Carlo", "-"), ("Halton", "--")):
                axes.set_prop_cycle(None)
                curves = {
                    f"{name}, {sampler}": errors[kind][sampler]
                    for name, errors in _gather(results, study).items()
                }
                _curves(axes, curves, label, _LABELS[kind], style)
        figure.savefig(folder / f"{study}.png", dpi=90)


def _gather(results, key):
    return {name: numbers[key] for name, numbers in results.items() if key in numbers}


def _row():
    figure = Figure(figsize=(10, 4), layout="constrained")
    return figure, figure.subplots(1, 2)


def _curves(axes, curves, xlabel, ylabel, style="-"):
    for label, curve in curves.items():
        axes.semilogy(list(map(float, curve)), list(curve.values()), f"o{style}", label=label)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(True, alpha=0.3)
    if curves:
        axes.legend(fontsize="small")
