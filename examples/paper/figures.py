"""The paper's pictures and charts."""

from functools import partial

from matplotlib.figure import Figure
from pyvista import Plotter

from skfem_iga import visuals

_LABELS = {"e_F": "$e_F$", "e_l2": r"Generalisation error $e_{\ell^2}$"}


def draw_surfaces(heat, field, stats, stem):
    pictures = {
        "solution": (1, partial(visuals.plot, heat.basis, heat.solve([1.0])[0])),
        "realisations": (3, partial(visuals.plot_realisations, field)),
        "statistics": (2, partial(visuals.plot, stats)),
    }
    for name, (views, draw) in pictures.items():
        size = [500 * views, 520]
        plotter = draw(
            plotter=Plotter(shape=(1, views), off_screen=True, border=False, window_size=size)
        )
        if stem.name == "bunny":  # The scan stands along y.
            plotter.view_xy()
        plotter.screenshot(f"{stem}_{name}.png")
        plotter.close()
    axes = Figure(figsize=(5.6, 4.6), layout="constrained").subplots()
    visuals.plot_component_correlation(stats, ax=axes).figure.savefig(f"{stem}_components.png")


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
